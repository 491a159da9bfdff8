"""The commands: each takes the parsed flags, and writes its results."""
