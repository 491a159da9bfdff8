"""A whole model and its fit: an edge layer, a rating layer, or both."""
