"""Forecasts of a home's load, PV and hot water."""
