"""`python -m gridflock`."""

from gridflock.cli import main

if __name__ == "__main__":
    main()
