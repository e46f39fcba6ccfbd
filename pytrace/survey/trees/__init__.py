"""Phylogenies: reading them, matching their tips to species, and placing species on them."""
