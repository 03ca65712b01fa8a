"""The coordinator on the wall clock, with its page for the operator."""
