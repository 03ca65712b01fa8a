"""The command line: parse, call, print. A command imports what it needs only when it runs."""

import os
import sys

from gridflock.config.errors import InputError
from gridflock.simulation.engine.process_tuning import ONE_THREAD


def main() -> None:
    """Run the command line. Bad input exits with status 2, and an `OSError` with 1."""
    for name, threads in ONE_THREAD.items():
        os.environ.setdefault(name, threads)
    from gridflock.cli.app import app

    try:
        app(prog_name="gridflock")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except ModuleNotFoundError as error:
        print(
            f"gridflock: this needs {error.name}, which is not installed. The agent's own "
            "distribution lacks it. For all commands, run pip install . in the checkout.",
            file=sys.stderr,
        )
        sys.exit(2)
    except OSError as error:
        print(f"gridflock: {error}", file=sys.stderr)
        sys.exit(1)
