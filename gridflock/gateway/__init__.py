"""A home on a real gateway: its readings, its setpoints, and what it remembers."""
