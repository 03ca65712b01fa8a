"""From a data file to a series: decode, find the table, the time and the unit, and resample.

`formats` turns any file into a `Table`. `DataFile` finds its `times` and its `channels`, of which
`choice` picks one; `timeline` and `values` make that a series, and `cover` fits it to a span.
Importing a module of this package loads pyarrow, so `series.files` waits until a file is read.
"""
