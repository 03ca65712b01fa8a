"""Injected faults: their settings, and their effect on each message."""
