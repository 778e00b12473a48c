"""What the asyncio client, the blocking one and the engine share."""

from __future__ import annotations

import functools
import logging
import threading
from collections.abc import Callable
from datetime import datetime, timedelta, timezone
from typing import Any, Generic, TypeVar

from . import _native as native
from . import data
from .errors import ClosedError, Error, OtherError, RefusedError

T = TypeVar("T")
logger = logging.getLogger("tercet")


class Base:
    _is_component = False
    _handle: native.Handle | None = None

    def _configure(self, **options: object) -> None:
        self._options = options | {"component": self._is_component}
        self._handlers: dict[str, Callable[[data.Request], Any]] = {}

    def _open(self, message: Callable[..., data.Message], is_bare: bool = False) -> native.Handle:
        if self._handle and not self._handle.is_finished():
            raise OtherError("the client is connected already")
        native.start_logging(min(it.getEffectiveLevel() for it in (logger, logger.getChild("xml"))))
        _forward_logs()
        classes = {name: getattr(data, name) for name in data.__all__}
        classes |= {"Message": message, "Time": _time}
        self._handle = native.Handle(self._options, classes, is_bare)
        # Another `connect` would send its messages again.
        self._options["state"] = None
        for namespace in self._handlers:
            self._handle.keep_requests(namespace)
        return self._handle

    @property
    def _native(self) -> native.Handle:
        if self._handle is None:
            raise ClosedError("the client is not connected")
        return self._handle

    def _now(self, name: str, *arguments: object) -> Any:
        return self._native.call(name, arguments)

    def _is_wanted(self, event: Any, wanted: type) -> bool:
        """Ties a message to this client, and logs a failure that would be skipped."""
        if isinstance(event, wanted):
            if isinstance(event, data.Message):
                event._client = self  # type: ignore[attr-defined]
            return True
        if isinstance(event, data.Undelivered | data.Undecryptable | data.Failed):
            logger.warning("%s: %s", type(event).__name__, event.reason)
        return False

    def _add_handler(self, namespace: str, handler: Callable[[data.Request], Any]) -> None:
        self._handlers[namespace] = handler
        if self._handle:
            self._handle.keep_requests(namespace)

    def _answer(self, request: data.Request, outcome: Callable[[], str | None]) -> None:
        """Sends what a handler has returned or raised."""
        try:
            try:
                self._now("answer_request", request.id, outcome())
            except RefusedError as error:
                self._now("refuse_request", request.id, error.condition or "forbidden")
            except Exception:
                logger.exception("the handler for %s has failed", request.namespace)
                self._now("refuse_request", request.id, "internal-server-error")
        except Error as error:
            logger.warning("cannot answer a request: %s", error)


class Ticket(Generic[T]):
    """A command that an `Engine` has begun. If this is dropped, a failure becomes an event."""

    def __init__(self, handle: native.Handle, number: int) -> None:
        self._handle, self._number = handle, number
        self._outcome: tuple[Any] | Error | None = None
        self._convert: Callable[[Any], T] = lambda value: value

    def done(self) -> bool:
        """Whether it has ended."""
        try:
            self._outcome = self._outcome or self._handle.take(self._number, 0)
        except Error as error:
            self._outcome = error
        return self._outcome is not None

    def result(self) -> T:
        """Gives its result, or raises its error."""
        self.done()
        if isinstance(self._outcome, tuple):
            return self._convert(self._outcome[0])
        raise self._outcome or OtherError("the call has not ended")

    def _converted(self, convert: Callable[[Any], T]) -> Ticket[T]:
        self._convert = convert
        return self

    def __del__(self) -> None:
        self._handle.forget(self._number)


def _time(milliseconds: int) -> datetime:
    """A peer can name a time that Python cannot hold."""
    latest = 253_402_300_799_000
    return datetime(1970, 1, 1, tzinfo=timezone.utc) + timedelta(milliseconds=min(milliseconds, latest))


@functools.cache
def _forward_logs() -> None:
    def forward() -> None:
        while line := native.next_log():
            name, level, text = line
            logging.getLogger(name).log(level, "%s", text)

    logger.addHandler(logging.NullHandler())
    threading.Thread(target=forward, name="tercet-log", daemon=True).start()
