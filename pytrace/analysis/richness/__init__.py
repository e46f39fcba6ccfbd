"""What a fit says of the number of species in a sample."""
