"""HTML pages that work offline: a run's report, and the building blocks of any such page."""
