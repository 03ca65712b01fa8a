"""The community's MQTT broker: embedded for trials, Mosquitto for deployments."""
