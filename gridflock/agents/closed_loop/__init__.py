"""A home's side of the closed loop: re-plans, the fast loop, and the ledger that caps its bill."""
