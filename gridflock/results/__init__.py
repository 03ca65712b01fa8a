"""The result files: their format, and writing and reading them."""
