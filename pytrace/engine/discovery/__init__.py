"""What is still to be found."""
