"""Reads data files and MQTT payloads into series.

`formats` turns any file into a `RawTable`. `DataFile` finds its `time_columns` and `channels`, and
`selection` picks one channel. `timeline` and `values` make that a series, and `coverage` fits it to
a span. These modules load pyarrow, so `profile_loader` imports them only to read a file. `feed` and
`payloads` serve live parties.
"""
