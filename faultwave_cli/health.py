"""The container's health check: exits with 0 if the service on this machine is ready."""

import os
import ssl
import sys
from http.client import HTTPConnection, HTTPException, HTTPSConnection


def main() -> int:
    """Ask /readyz on loopback, with http and then https, and return the exit status."""
    port = int(os.environ.get("FAULTWAVE_PORT") or 8000)
    # A certificate names the service's public address, not loopback, and nothing secret is sent.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    for connection in (
        HTTPConnection("127.0.0.1", port, timeout=2),
        HTTPSConnection("127.0.0.1", port, timeout=2, context=context),
    ):
        try:
            connection.request("GET", "/readyz")
            response = connection.getresponse()
            print(response.read().decode())
            return int(response.status != 200)
        except (OSError, HTTPException):
            continue
    print(f"Nothing answers on port {port}.")
    return 1


if __name__ == "__main__":
    sys.exit(main())
