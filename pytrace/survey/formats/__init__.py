"""One reader a format. Each turns a file into `Counts` or into a table."""
