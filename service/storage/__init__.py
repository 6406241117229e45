"""Keeps models, streams, samples and events.

`interface` says what the service asks of a store. `sqlite` is the store of a single service, and `jetstream`
is the one that the nodes of a cluster share.
"""
