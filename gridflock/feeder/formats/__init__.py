"""One reader for each format of feeder file."""
