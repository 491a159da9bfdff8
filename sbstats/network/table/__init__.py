"""One typed table, the roles of its columns, and the rows that follow from those."""
