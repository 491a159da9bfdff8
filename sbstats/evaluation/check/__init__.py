"""`check`: its evidence, the findings that follow, their wording, and the report."""
