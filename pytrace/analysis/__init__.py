"""Questions put to a fitted model. `Fit`'s methods call these."""
