"""The live streams: how their samples are monitored, stored and reported, and where they run.

A sample goes from `stream` (the monitor) to `writer` (what is not yet stored), to `committer` (one commit for
all streams), and then to `connections.audience` (who is told). `registry` creates, changes and deletes
streams, and leaves it to a `placement` to say on which node each one runs.
"""
