"""Communication failures: what users can ask for, and what becomes of each message."""
