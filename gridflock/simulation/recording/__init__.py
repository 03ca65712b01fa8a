"""Turns what each party did into the result tables and the summary."""
