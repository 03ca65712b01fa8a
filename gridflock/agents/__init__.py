"""Everything behind the meter."""
