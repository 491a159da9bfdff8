"""Planning a study: its `truth`, the `plan` for each design, and the `study` of their power."""
