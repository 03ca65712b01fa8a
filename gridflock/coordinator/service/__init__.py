"""The live coordinator: it runs on the wall clock, and serves the operator's status page."""
