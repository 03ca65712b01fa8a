"""Synthetic homes, generated from a seed, so that a simulation needs no data."""
