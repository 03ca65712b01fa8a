"""The coordinator: it runs the day-ahead rounds and the dispatch, and sees only grid power."""
