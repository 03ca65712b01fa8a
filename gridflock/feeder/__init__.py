"""A low-voltage feeder: its settings, its files and its three-phase power flow."""
