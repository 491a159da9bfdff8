"""The one immutable, validated network."""
