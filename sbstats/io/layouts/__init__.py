"""What a table can hold: an edge list, an adjacency matrix or a nomination sheet."""
