"""From a data file to a series: decode, find the table, the time and the unit, and resample.

`formats` turns any file into a `Table`; `DataFile` takes it from there. Importing a module
of this package loads pyarrow, so `series.files` does that only when a file is read.
"""
