"""Traits, taxonomy and the tree, as the model takes them; and the species that only they can describe."""
