"""A file for each parser, which defines its `TARGET`."""
