"""Likes and dislikes in classes: their layer, and the status groups that follow from it."""
