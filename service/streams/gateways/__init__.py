"""Clients that send many streams on one socket, apart from that socket."""
