"""Runs the parties in simulated time, in memory or as processes over MQTT.

A turn is one call of a party: it receives the messages that are due, or wakes on its timer.
`EventScheduler` decides whose turn it is, `HostRouter` finds the process that hosts that party,
and the party's `PartyRunner` runs the turn there.
"""
