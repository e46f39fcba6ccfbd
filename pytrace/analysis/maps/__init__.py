"""Maps: from a grid of covariates to what one new sample would hold in each cell."""
