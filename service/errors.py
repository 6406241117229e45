"""The errors of the service: refusals of a request or a frame, and failures of the store."""

from faultwave import FaultwaveError


class Refusal(FaultwaveError):
    """The service declines a request or a frame, and has changed nothing.

    `status` is the HTTP status, and `code` names the cause for programs. Where they are known, `key` is the
    place in the request, and `line` is the line of that place in a model file.
    """

    status = 422

    def __init__(self, code: str, message: str, key: str = "", line: int | None = None) -> None:
        super().__init__(message)
        self.code = code
        self.key = key
        self.line = line


class Unauthorized(Refusal):
    """The caller sent no valid token."""

    status = 401


class Forbidden(Refusal):
    """The caller's role, host or origin does not allow the request."""

    status = 403


class NotFound(Refusal):
    """The request names something that does not exist."""

    status = 404


class Conflict(Refusal):
    """The request does not fit the present state, as when it deletes a model that is in use."""

    status = 409


class TooLarge(Refusal):
    """The body is larger than its limit."""

    status = 413


class Overloaded(Refusal):
    """The service has no room for the request now."""

    status = 503


class StorageError(FaultwaveError):
    """The store cannot be opened, read or written. The same call may succeed later."""


class WriteConflict(StorageError):
    """Another node changed the configuration first, so this change was certainly not made."""
