"""Belief propagation: the engine for ratings that hold two effects each."""
