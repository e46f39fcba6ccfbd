"""Numerical tools that know no ecology."""
