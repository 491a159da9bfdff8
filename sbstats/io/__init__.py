"""File formats to and from a `SignedNetwork`."""
