"""The client for asyncio."""

from __future__ import annotations

import asyncio
import contextlib
import threading
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any, TypeVar

from . import _native as native
from . import data
from ._base import logger
from ._commands import Awaiting
from .errors import ClosedError, Error

Self = TypeVar("Self", bound="Client")
Handler = TypeVar("Handler", bound=Callable[[data.Request], Awaitable[str | None]])


class Received(data.Message):
    """Someone has written to us, or in a room that we are in."""

    __slots__ = ("_client",)
    _client: Client

    async def reply(self, text: str) -> None:
        """Answers where it was said, encrypted if it was. Returns when the server has that."""
        client = self._client
        await client._later("send", self.reply_to, text, self.encrypted, None, self.recipient)


class Client(Awaiting):
    """One device of an account. It reconnects and resumes by itself.

    Entering `async with` logs in, announces presence and, with `omemo`, publishes the keys.
    Cancelling a call stops only the waiting: the command goes on, and a failure is logged.
    """

    async def connect(self) -> None:
        """Does what entering `async with` does."""
        handle = self._open(Received)
        self._loop = asyncio.get_running_loop()
        self._calls: dict[int, asyncio.Future[Any]] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._news, self._stopped = asyncio.Event(), asyncio.Event()
        login = self._outcome(handle.login())
        threading.Thread(target=self._watch, args=[handle], name="tercet", daemon=True).start()
        try:
            await login
        except BaseException:
            await self.close()
            raise
        self._options["sign_up"] = False

    async def close(self) -> None:
        """Logs out, after waiting a few seconds at most for what was sent to be confirmed."""
        if self._handle:
            self._handle.close()
            await self._stopped.wait()

    async def __aenter__(self: Self) -> Self:
        await self.connect()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def events(self) -> AsyncIterator[data.Event]:
        """Every event, until the client is closed. Each goes to only one loop.

        Read them, or `messages`, steadily: reading from the server stops while 1,000 wait.
        """
        return _Events(self, data.Event)

    def messages(self) -> AsyncIterator[Received]:
        """Only the messages. Of the other events, failures are logged."""
        return _Events(self, Received)

    def on_request(self, namespace: str) -> Callable[[Handler], Handler]:
        """Has the decorated coroutine answer iq requests in `namespace`.

        It returns the XML for the result or None, or raises `RefusedError` with a condition.
        """

        def register(handler: Handler) -> Handler:
            self._add_handler(namespace, handler)
            return handler

        return register

    async def _later(self, name: str, *arguments: object) -> Any:
        return await self._outcome(self._native.call(name, arguments))

    def _outcome(self, call: int) -> asyncio.Future[Any]:
        future = self._calls[call] = self._loop.create_future()
        return future

    def _watch(self, handle: native.Handle) -> None:
        seen: int | None = 0
        # The loop may have been closed under us.
        with contextlib.suppress(RuntimeError):
            while seen is not None:
                seen = handle.wait_for_news(seen)
                self._loop.call_soon_threadsafe(self._take_news, handle, seen is None)

    def _take_news(self, handle: native.Handle, has_stopped: bool) -> None:
        for call, outcome in handle.take_all():
            future = self._calls.pop(call)
            if not future.cancelled():
                (future.set_exception if isinstance(outcome, Error) else future.set_result)(outcome)
            elif isinstance(outcome, Error):
                logger.warning("a cancelled call has failed: %s", outcome)
        with contextlib.suppress(Error):
            while self._handlers and (request := handle.next_request(0)):
                task = self._loop.create_task(self._handle_request(request))
                self._tasks.add(task)
                task.add_done_callback(self._tasks.discard)
        self._news.set()
        if has_stopped:
            for future in self._calls.values():
                if not future.done():
                    future.set_exception(ClosedError("the client is closed"))
            self._stopped.set()

    async def _handle_request(self, request: data.Request) -> None:
        async def run() -> str | None:
            answer: str | None = await self._handlers[request.namespace](request)
            return answer

        task = asyncio.create_task(run())
        await asyncio.wait([task])
        self._answer(request, task.result)


class Component(Client):
    """Serves a domain of its own behind a server (XEP-0114).

    `jid` is that domain, `password` is its secret, and `server` is required.
    """

    _is_component = True


class _Events:
    """An event is taken only to be returned at once, so that cancelling loses none."""

    def __init__(self, client: Client, wanted: type) -> None:
        self._client, self._wanted = client, wanted

    def __aiter__(self) -> _Events:
        return self

    async def __anext__(self) -> Any:
        client = self._client
        while True:
            try:
                event = client._native.next_event(0)
            except ClosedError:
                raise StopAsyncIteration from None
            if event is None:
                client._news.clear()
                await client._news.wait()
            elif client._is_wanted(event, self._wanted):
                return event
