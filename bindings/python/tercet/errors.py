"""The exceptions. Made from bindings/facade: change that, and not this file."""

import builtins

__all__ = [
    "Error",
    "InvalidArgumentError",
    "ConnectionError",
    "LoginError",
    "UndeliveredError",
    "RefusedError",
    "TimeoutError",
    "UnsupportedError",
    "EncryptionError",
    "StorageError",
    "TransferError",
    "ClosedError",
    "OtherError",
]


class Error(Exception):
    """Anything that Tercet raises.

    `condition` is the XMPP error condition, such as "forbidden", if the other side gave one.
    `transient` says whether trying again later can help.
    """

    def __init__(self, message: str, condition: str | None = None, transient: bool = False) -> None:
        super().__init__(message)
        self.condition = condition
        self.transient = transient


class InvalidArgumentError(Error, ValueError):
    """An argument or an option cannot be used."""


class ConnectionError(Error, builtins.ConnectionError):
    """The server cannot be reached or trusted, or the session ended first."""


class LoginError(Error):
    """The server refused the login."""


class UndeliveredError(Error):
    """The server has not confirmed a stanza. The text says whether it may have arrived."""


class RefusedError(Error):
    """The other side answered with an error."""


class TimeoutError(Error, builtins.TimeoutError):
    """No answer came in time."""


class UnsupportedError(Error):
    """The other side lacks the feature, or it was not turned on."""


class EncryptionError(Error):
    """It could not be encrypted, so nothing was sent."""


class StorageError(Error):
    """Keys, history or a file could not be read or written."""


class TransferError(Error):
    """A file could not be uploaded or downloaded, or is not the one that was shared."""


class ClosedError(Error):
    """The client has been closed."""


class OtherError(Error):
    """Anything else, such as an answer that cannot be read."""
