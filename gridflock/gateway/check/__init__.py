"""`gridflock agent --check`: tests everything that a home depends on, and commands no device."""
