"""The command line: parse, call, print. A command imports what it needs only when it runs."""

import os
import sys

from gridflock.config.errors import InputError


def main() -> None:
    # The solves are small and the processes many, so more threads would only get in the way.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    from gridflock.cli.app import app

    try:
        app(prog_name="gridflock")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(f"gridflock: {error}", file=sys.stderr)
        sys.exit(1)
