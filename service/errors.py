"""Why the service refuses a request or a frame."""

from faultwave import FaultwaveError


class Refusal(FaultwaveError):
    """Nothing has changed. `code` is for programs, and `key` is the place in the request, where known."""

    status = 422

    def __init__(self, code: str, message: str, key: str = "", line: int | None = None) -> None:
        super().__init__(message)
        self.code = code
        self.key = key
        self.line = line


class Unauthorized(Refusal):
    status = 401


class Forbidden(Refusal):
    status = 403


class NotFound(Refusal):
    status = 404


class Conflict(Refusal):
    status = 409


class TooLarge(Refusal):
    status = 413


class Overloaded(Refusal):
    status = 503


class StorageError(FaultwaveError):
    """The store cannot be opened, read or written. The same call may succeed later."""


class WriteConflict(StorageError):
    """Another node's change came first, so this one was certainly not made."""
