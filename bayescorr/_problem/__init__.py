"""A model as arrays, with its priors and its whole description."""
