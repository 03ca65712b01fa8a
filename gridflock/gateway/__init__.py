"""Runs a home's agent on a real gateway: its readings, its setpoints and its stored history."""
