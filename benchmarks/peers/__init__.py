"""Comparisons with other tools. A driver runs each tool in a virtual environment of its own."""
