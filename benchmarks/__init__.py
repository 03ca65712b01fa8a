"""Speed and memory. docs/performance.md has the figures."""

import os

from gridflock.simulation.engine.process_tuning import ONE_THREAD

# Before any benchmark loads numpy.
os.environ.update(ONE_THREAD)
