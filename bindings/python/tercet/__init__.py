"""XMPP with resumption, history and OMEMO.

    async with tercet.Client("bot@example.org", password) as client:
        async for message in client.messages():
            await message.reply(message.text)

`tercet.blocking` has the same without asyncio, and `tercet.Engine` leaves the sockets to you.
"""

from . import blocking, data, errors
from ._asyncio import Client, Component, Received
from ._base import Ticket
from ._engine import Engine
from .data import *  # noqa: F403
from .errors import *  # noqa: F403

__all__ = ["Client", "Component", "Engine", "Received", "Ticket", "blocking"]
__all__ += data.__all__
__all__ += errors.__all__
