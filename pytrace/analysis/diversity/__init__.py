"""How samples and groups of samples differ in their species, unseen ones included."""
