"""pytest finds this by itself, wherever Tercet is installed."""

from collections.abc import Iterator

import pytest

from .testing import Server


@pytest.fixture
def tercet_server() -> Iterator[Server]:
    """An XMPP server for one test: `tercet.Client(**tercet_server.account("ada"))`."""
    with Server() as server:
        yield server
