"""What is assumed, and what a fitted model consists of."""
