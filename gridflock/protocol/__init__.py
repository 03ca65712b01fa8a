"""The messages between the parties, their transport over MQTT, and each party's store."""
