"""`gridflock agent --check`: tries all that a home depends on, and commands no device."""
