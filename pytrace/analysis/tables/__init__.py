"""A fit as tidy tables."""
