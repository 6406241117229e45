"""How the SQLite store keeps the logs of many streams together.

`journal` commits batches, `tape` holds their samples, and `rows` reads and removes them.
"""
