"""The client without asyncio. Any thread may use it, and Ctrl-C interrupts every wait."""

from __future__ import annotations

import contextlib
import functools
import math
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from . import _native as native
from . import data
from ._commands import Blocking
from .errors import ClosedError, Error, TimeoutError

__all__ = ["Client", "Component", "Received"]

_Self = TypeVar("_Self", bound="Client")
_Handler = TypeVar("_Handler", bound=Callable[[data.Request], str | None])
_SLICE = 0.1
"""Python handles a signal only between two waits."""


class Received(data.Message):
    """Someone has written to us, or in a room that we are in."""

    __slots__ = ("_client",)
    _client: Client

    def reply(self, text: str) -> None:
        """Answers where it was said, encrypted if it was. Returns when the server has that."""
        self._client.send(self.reply_to, text, encrypt=self.encrypted, sender=self.recipient)


class Client(Blocking):
    """One device of an account. It reconnects and resumes by itself.

    Entering `with` logs in, announces presence and, with `omemo`, publishes the keys.
    """

    def connect(self) -> None:
        """Does what entering `with` does."""
        handle = self._open(Received)
        threading.Thread(target=self._serve, args=[handle], name="tercet", daemon=True).start()
        try:
            self._outcome(handle.login())
        except BaseException:
            self.close()
            raise
        self._options["sign_up"] = False

    def close(self) -> None:
        """Logs out, after waiting a few seconds at most for what was sent to be confirmed."""
        if self._handle:
            self._handle.close()
            while not self._handle.is_finished():
                time.sleep(_SLICE / 20)

    def __enter__(self: _Self) -> _Self:
        self.connect()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def events(self, timeout: float | None = None) -> Iterator[data.Event]:
        """Every event, until the client is closed, or none has come for `timeout` seconds.

        That raises `TimeoutError`. Read them, or `messages`, steadily: reading from the server
        stops while 1,000 wait.
        """
        return iter(functools.partial(self._next, data.Event, timeout), None)

    def messages(self, timeout: float | None = None) -> Iterator[Received]:
        """Only the messages. Of the other events, failures are logged."""
        return iter(functools.partial(self._next, Received, timeout), None)

    def on_request(self, namespace: str) -> Callable[[_Handler], _Handler]:
        """Has the decorated function answer iq requests in `namespace`, on another thread.

        It returns the XML for the result or None, or raises `RefusedError` with a condition.
        """

        def register(handler: _Handler) -> _Handler:
            self._add_handler(namespace, handler)
            return handler

        return register

    def _next(self, wanted: type, timeout: float | None) -> Any:
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        with contextlib.suppress(ClosedError):
            while True:
                left = deadline - time.monotonic()
                event = self._native.next_event(min(left, _SLICE))
                if self._is_wanted(event, wanted):
                    return event
                if event is None and left <= 0:
                    raise TimeoutError("nothing came in time")

    def _later(self, name: str, *arguments: object) -> Any:
        return self._outcome(self._native.call(name, arguments))

    def _outcome(self, call: int) -> Any:
        try:
            while not (outcome := self._native.take(call, _SLICE)):
                pass
            return outcome[0]
        finally:
            self._native.forget(call)

    def _serve(self, handle: native.Handle) -> None:
        with contextlib.suppress(Error):
            while True:
                if request := handle.next_request(3600):
                    self._answer(request, functools.partial(self._handlers[request.namespace], request))


class Component(Client):
    """Serves a domain of its own behind a server (XEP-0114).

    `jid` is that domain, `password` is its secret, and `server` is required.
    """

    _is_component = True
