"""Time grids, quantities that vary in time, and the files they come from."""
