"""Pages that work offline: a run's report, and the parts that any such page is made of."""
