"""What occurs in a sample."""
