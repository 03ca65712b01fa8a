"""Talks to Home Assistant directly, over its WebSocket and REST APIs."""
