"""Model comparison, cross-validation and simulation studies."""
