"""The Fit: a thin front over the analyses of a record."""
