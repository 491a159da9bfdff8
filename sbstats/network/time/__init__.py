"""The times of rows, and cutting a network by them."""
