"""Runs random fault schedules in simulated time, and checks the parties' invariants."""
