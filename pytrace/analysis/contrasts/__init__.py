"""What changes between two treatments or scenarios (section 14 of the mathematics)."""
