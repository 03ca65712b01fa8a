"""Gets a neighbourhood's home batteries to work together."""
