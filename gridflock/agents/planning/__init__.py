"""A home's day as an optimisation problem."""
