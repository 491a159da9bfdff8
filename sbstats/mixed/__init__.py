"""Mixed models: a response and random terms, over the rows of ratings."""
