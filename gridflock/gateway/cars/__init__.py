"""A gateway's cars: their sessions, as the readings show them."""
