"""The log of each monitored stream, which holds its samples and saved_heads.

`records` encodes one commit, and `commits` appends records and finds a log's head. `partition` reads samples
back. Before `pruning` removes old records, it copies what is still needed of them to `archive` and `heads`.
"""
