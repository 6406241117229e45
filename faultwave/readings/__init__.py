"""From tags that each have their own times to rows one step apart, for files and live input alike.

`cadence` learns how a tag reports, `tag` turns its readings into one column, `clock` decides how far time has
got, and `aligner` joins them. Nothing here reads a file, a socket or the time of day.
"""
