"""From a file's bytes to a table of text cells, and what those cells mean."""
