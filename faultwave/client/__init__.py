"""The Python client of a running service.

`asynchronous` and `blocking` are its two forms. `producer` sends a stream's samples, which `samples` encodes
and `buffer` holds. `gateway` has the producers of many streams, on a `shared_socket`. `cursors` keeps
reading exact across reconnections, and `transport` does the network I/O.
"""
