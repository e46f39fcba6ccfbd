"""The paper's recipe: the truncated model, Laplace approximations, Algorithm 1, and pairs of species."""
