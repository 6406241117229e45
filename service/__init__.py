"""The monitoring service: streams, their storage, and the REST and WebSocket API."""
