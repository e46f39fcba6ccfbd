"""How the hyperparameters are found."""
