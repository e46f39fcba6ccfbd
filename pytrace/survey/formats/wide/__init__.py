"""Wide tables: samples by species or species by samples, perhaps with annotations in other rows and columns."""
