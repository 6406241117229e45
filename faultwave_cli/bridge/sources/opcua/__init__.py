"""OPC UA as a source of tags, with asyncua. It subscribes and reads, and never writes or calls a method.

`security` decides whom to trust and how to log in, `nodes` finds the tags, `notifications` turns what the
server publishes into readings, and `session` joins them.
"""

from faultwave_cli.bridge.sources.opcua.session import configure

__all__ = ["configure"]
