"""A whole neighbourhood on one clock, and what came of it."""
