"""The producers and listeners of a stream, apart from their sockets."""
