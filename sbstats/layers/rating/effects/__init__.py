"""The engine for further or correlated effects, for drift, and for the choices in a class."""
