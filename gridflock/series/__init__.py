"""Time grids, quantities that vary in time, and solar geometry."""
