"""What do traits and relatives say of a species? Its own prior, learned from all the others."""
