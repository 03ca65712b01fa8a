"""Simulates a whole neighbourhood on one clock, and records the results."""
