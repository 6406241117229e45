"""The service's HTTP and WebSocket interface.

`app` builds the application from the REST `routes` and the `sockets`, and `admission` stands in front of it.
`requests` has what routes share in reading a request, and `problems` turns errors into responses.
"""
