"""Goodness of fit by simulation."""

from sbstats.inference.gof.report import GoodnessOfFit

# Released pickles look for it here.
__all__ = ["GoodnessOfFit"]
