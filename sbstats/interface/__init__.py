"""What both kinds of model offer to the rest of the package: layers, and their parameters."""
