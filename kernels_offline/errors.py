"""What can go wrong between a model file and its kernels."""

from faultwave import FaultwaveError


class ModelError(FaultwaveError):
    """A model or scenario file is wrong at `key`, a dotted path such as `plant.A[0][2]`."""

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(f"{key}: {message}" if key else message)
        self.key = key


class DesignError(FaultwaveError):
    """The model is well formed, but has no trustworthy kernels with these settings."""
