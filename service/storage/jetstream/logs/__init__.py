"""The log of each monitored stream, which holds its samples and checkpoints.

`records` encodes one commit, and `commits` appends records and finds a log's head. `partition` reads samples
back, and `read_ahead` those of many logs at once. Before `pruning` removes old records, it copies what is
still needed of them to `archive` and `heads`.
"""
