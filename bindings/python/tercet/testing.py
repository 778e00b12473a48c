"""A real server inside your tests. With pytest, ask for the fixture `tercet_server`."""

from __future__ import annotations

import secrets
import tempfile
from pathlib import Path
from typing import Any

from . import _native

__all__ = ["Server"]


class Server:
    """Serves `localhost` on loopback from memory, with rooms, archives and uploads.

    Rooms are at `conference.localhost`, and anyone can sign up.
    """

    url: str
    """Where clients connect."""
    web_url: str
    """Where BOSH is served."""
    ca_file: Path
    """Its certificate."""

    def __init__(self) -> None:
        self._secret = secrets.token_urlsafe()
        self._server = _native.Server(self._secret)
        self._users: set[str] = set()
        self._folder = tempfile.TemporaryDirectory(prefix="tercet-")
        self.url = f"xmpp://127.0.0.1:{self._server.ports[0]}"
        self.web_url = f"https://localhost:{self._server.ports[2]}/http-bind"
        self.ca_file = Path(self._folder.name, "ca.pem")
        self.ca_file.write_text(self._server.certificate)

    def account(self, user: str) -> dict[str, Any]:
        """Makes `user@localhost` if need be, and gives the arguments for its client."""
        if user not in self._users:
            self._server.add_user(user, self._secret)
            self._users.add(user)
        return self._arguments(f"{user}@localhost", self.url)

    def component(self) -> dict[str, Any]:
        """The arguments for the component `component.localhost`."""
        return self._arguments("component.localhost", f"xmpps://127.0.0.1:{self._server.ports[1]}")

    def close(self) -> None:
        """Stops it."""
        self._server.close()
        self._folder.cleanup()

    def __enter__(self) -> Server:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _arguments(self, jid: str, server: str) -> dict[str, Any]:
        return {"jid": jid, "password": self._secret, "server": server, "ca_file": self.ca_file}
