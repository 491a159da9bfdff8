"""Formulas: covariates of pairs, from attributes of nodes, parsed and coded by patsy."""
