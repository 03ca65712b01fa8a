"""Runs the parties in simulated time, in memory or as processes over MQTT."""
