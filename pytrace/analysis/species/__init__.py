"""What a fit says of each species, and of pairs."""
