"""What a fit holds, how it is labelled, and how it is archived."""
