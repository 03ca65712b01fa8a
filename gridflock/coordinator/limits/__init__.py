"""The network's limits: the transformer's power, and the feeder's voltages and currents."""
