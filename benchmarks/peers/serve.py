"""Runs in a peer's environment: a line of JSON in, its driver's `answer` out."""

import json
import os
import runpy
import sys
from pathlib import Path

# Solvers print to stdout from C, so the results need a file descriptor of their own.
results = os.fdopen(os.dup(1), "w")
os.dup2(2, 1)
driver = runpy.run_path(str(Path(__file__).with_name(f"{sys.argv[1]}_driver.py")))
for line in sys.stdin:
    print(json.dumps(driver["answer"](**json.loads(line))), file=results, flush=True)
