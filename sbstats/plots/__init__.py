"""Figures, drawn from labelled tables."""
