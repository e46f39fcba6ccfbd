"""How one presence pattern is integrated: expectation propagation."""
