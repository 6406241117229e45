"""A NATS client that reads headers quickly."""

from nats.aio.client import Client


class QuickClient(Client):
    """The library's client, with a shortcut for headers in the form in which NATS writes them.

    Each message that is read from a JetStream stream comes with six headers or more. The library checks their
    names letter by letter, which takes longer than all else that is done with a small record.
    """

    @staticmethod
    def _parse_header_lines(raw: bytes) -> dict[str, str]:
        try:
            return dict([line.split(": ", 1) for line in raw.decode().rstrip("\r\n").split("\r\n")])
        except ValueError:
            return Client._parse_header_lines(raw)
