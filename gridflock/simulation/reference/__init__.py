"""Yardsticks that see every home's data at once: a central model, and the papers' own solvers."""
