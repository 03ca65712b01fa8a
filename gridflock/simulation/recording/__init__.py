"""From what each party did to the result files."""
