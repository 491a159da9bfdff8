"""Example data: published networks, the paper's simulation design, and planned studies."""

from sbstats.datasets.designs import panel_design, round_robin_design
from sbstats.datasets.paper import SimulatedNetwork, paper_design
from sbstats.datasets.remote import load

__all__ = ["SimulatedNetwork", "load", "panel_design", "paper_design", "round_robin_design"]
