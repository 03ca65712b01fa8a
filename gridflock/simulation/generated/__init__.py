"""Homes made up from a seed, so that a simulation needs no data."""
