"""What a fit says of the species that are still to be found."""
