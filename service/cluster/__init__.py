"""A node as one of many equals. JetStream decides every conflict; nodes only ask and tell each other."""

from importlib.util import find_spec

from faultwave import FaultwaveError


def require_extra() -> None:
    """Call it before importing any module of this package."""
    if not find_spec("nats"):
        raise FaultwaveError("--nats needs the NATS client. Install it: pip install 'faultwave[cluster]'")
