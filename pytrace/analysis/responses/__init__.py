"""The shapes of species' responses: niches, and groups that respond alike."""
