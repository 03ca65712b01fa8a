"""A home's agent: forecasting, day-ahead planning and real-time control."""
