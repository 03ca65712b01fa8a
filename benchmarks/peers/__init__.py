"""gridflock beside other tools. Each runs in a virtual environment of its own, under a driver."""
