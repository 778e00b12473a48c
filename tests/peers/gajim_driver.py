"""Runs Gajim 1.8 with its window, with Debian's Python, under X and not as root.

    gajim_driver.py USER PASSWORD PORT

It takes the commands and prints the lines that `chromium.mjs` does.
"""

import os
import sys
from pathlib import Path
from typing import Any

import gajim.main
from gi.repository import GLib

USER, PASSWORD, PORT = sys.argv[1:]
ACCOUNT = "test"
HOME = Path.home()


def say(*words: object) -> None:
    print(*words, flush=True)


class Driver:
    """Gajim's modules can be imported only once it runs."""

    def __init__(self) -> None:
        from gajim.common import app, ged
        from nbxmpp.const import ConnectionProtocol, ConnectionType

        self.app = app
        self.pictures: set[Path] = set()
        for setting in ("use_keyring", "check_for_update", "use_stun_server"):
            app.settings.set(setting, False)
        host = (f"127.0.0.1:{PORT}", ConnectionProtocol.TCP, ConnectionType.START_TLS)
        app.app.create_account(ACCOUNT, USER, "localhost", PASSWORD, None, host)
        app.app.enable_account(ACCOUNT)
        self.client = app.get_client(ACCOUNT)
        app.ged.register_event_handler("signed-in", ged.POSTGUI, lambda _: self.await_keys())
        for kind in ("", "gc-", "mam-"):
            app.ged.register_event_handler(f"{kind}message-received", ged.POSTGUI, self.show)
        GLib.io_add_watch(0, GLib.IO_IN | GLib.IO_HUP, self.obey)
        GLib.timeout_add(100, self.show_pictures)

    def await_keys(self) -> None:
        def on_list(task: Any) -> None:
            try:
                devices = task.finish()
            except Exception:
                devices = None
            if devices:
                say("READY")
            else:
                GLib.timeout_add(100, self.await_keys)

        omemo = self.client.connection.get_module("OMEMO")
        self.callback = on_list  # nbxmpp keeps only a weak reference.
        omemo.request_devicelist(callback=on_list)

    def show(self, event: Any) -> None:
        kind = "encrypted" if event.additional_data.get("encrypted") else "plain"
        say("MESSAGE", kind, event.msgtxt)

    def show_pictures(self) -> bool:
        """Its preview keeps what it has fetched and decrypted."""
        from gi.repository import GdkPixbuf

        for path in set(HOME.glob(".local/share/gajim/downloads/*.png")) - self.pictures:
            self.pictures.add(path)
            say("PICTURE", GdkPixbuf.Pixbuf.new_from_file(str(path)).get_width())
        return True

    def obey(self, *_: object) -> bool:
        line = b""
        while (byte := os.read(0, 1)) != b"\n":
            if not byte:
                os._exit(0)
            line += byte
        verb, address, rest = line.decode().split(" ", 2)
        if verb == "join":
            self.app.window.show_add_join_groupchat(ACCOUNT, address, rest)
        GLib.timeout_add(100, lambda: not self.attempt(verb, address, rest))
        return True

    def attempt(self, verb: str, address: str, rest: str) -> bool:
        from gajim.common.structs import OutgoingMessage
        from gi.repository import GdkPixbuf

        contact = self.client.get_module("Contacts").get_contact(address)
        if contact.is_groupchat:
            if not contact.is_joined:
                return False
            contact.settings.set("encryption", "OMEMO")
            if verb != "join" and not self.client.get_module("OMEMO").check_send_preconditions(contact):
                return False
        if verb == "send":
            kind = "groupchat" if contact.is_groupchat else "chat"
            self.client.send_message(OutgoingMessage(ACCOUNT, contact, rest, kind))
        elif verb == "picture":
            picture = GdkPixbuf.Pixbuf.new(GdkPixbuf.Colorspace.RGB, False, 8, int(rest), 20)
            picture.fill(0x336699FF)
            picture.savev(str(HOME / "picture.png"), "png", [], [])
            self.client.get_module("HTTPUpload").send_file(contact, HOME / "picture.png")
        say("DONE")
        return True


drivers: list[Driver] = []


def start() -> bool:
    app = sys.modules.get("gajim.common.app")
    if getattr(app, "window", None) is not None:
        drivers.append(Driver())
    return not drivers


del sys.argv[1:]
GLib.timeout_add(200, start)
gajim.main.run()
