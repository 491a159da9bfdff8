"""Sums over all observed pairs, in time linear in the nodes and edges."""
