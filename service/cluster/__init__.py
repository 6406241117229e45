"""What a node needs to be one of several equals that share a JetStream store. Begin with `member`.

JetStream decides every conflict. The nodes only ask and tell each other things, to save time.
"""

from importlib.util import find_spec

from faultwave import FaultwaveError


def require_extra() -> None:
    """Raise a clear error if the NATS client is missing. Call it before importing this package's modules."""
    if not find_spec("nats"):
        raise FaultwaveError(
            "--nats needs the NATS client. In Faultwave's folder, run: pip install '.[cluster]'"
        )
