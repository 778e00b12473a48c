"""The client with no threads and no sockets."""

from __future__ import annotations

from typing import Any

from . import data
from ._base import Ticket
from ._commands import Starting


class Engine(Starting):
    """A client for your own event loop, such as trio's, Twisted's or a GUI's.

    Call `start`. Then take every `next_event` and carry out every `next_output`, tell it what your
    sockets do, and `wake` it after `timeout`. A command that would wait gives a `Ticket`.
    """

    def start(self) -> Ticket[None]:
        """Begins to connect. The call ends when it is logged in."""
        handle = self._open(data.Message, is_bare=True)
        return Ticket(handle, handle.login())

    def next_event(self) -> data.Event | None:
        """An event, if there is one. After the last it raises why it has stopped."""
        event: data.Event | None = self._native.next_event(0)
        return event

    def close(self) -> None:
        """Begins to log out. Drive it until `next_event` raises."""
        self._native.close()

    def _later(self, name: str, *arguments: object) -> Any:
        return Ticket(self._native, self._native.call(name, arguments))
