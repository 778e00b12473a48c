"""Libervia 0.9, over its D-Bus bridge: dbus-run-session python3 libervia_driver.py JID PASSWORD PORT.

It prints READY once it is online, sends a file for each line `JID PATH`, and saves in HOME every file
that it is offered. It listens on every interface: run it where there is only loopback.
"""

import os
import subprocess
import sys
import threading
from xml.etree import ElementTree

import dbus
from dbus.mainloop.glib import DBusGMainLoop
from gi.repository import GLib

NAME, PATH, PROFILE = "org.libervia.Libervia", "/org/libervia/Libervia/bridge", "main"


def start_backend() -> None:
    backend = subprocess.Popen(["libervia-backend", "fg"], stdout=subprocess.PIPE, text=True)
    assert backend.stdout
    assert any("Backend is ready" in line for line in backend.stdout)
    threading.Thread(target=sys.stderr.writelines, args=[backend.stdout], daemon=True).start()


def main() -> None:
    jid, password, port = sys.argv[1:]
    start_backend()
    bridge = dbus.SessionBus(mainloop=DBusGMainLoop()).get_object(NAME, PATH)
    core, plugins = (dbus.Interface(bridge, f"{NAME}.{it}") for it in ("core", "plugin"))

    def agree(action: dict[str, str], *_: object) -> None:
        if question := ElementTree.fromstring(action["xmlui"]).get("submit"):
            answer = {"answer": "true", "path": os.environ["HOME"]}
            core.launchAction(question, answer, PROFILE, ignore_reply=True)

    def obey(*_: object) -> bool:
        to, path = input().split()
        plugins.fileSend(to, path, "", "", "{}", PROFILE, ignore_reply=True)
        return True

    core.connect_to_signal("actionNew", agree)
    core.profileCreate(PROFILE, "", "")
    core.profileStartSession("", PROFILE)
    core.setParam("allow_get_ip", "false", "General", -1, PROFILE)
    settings = {"JabberID": jid, "Password": password, "Force server": "127.0.0.1"}
    for key, value in (settings | {"Force port": port, "check_certificate": "false"}).items():
        core.setParam(key, value, "Connection", -1, PROFILE)
    core.connect(PROFILE, "", dbus.Dictionary({}, signature="ss"), timeout=80)
    print("READY", flush=True)
    GLib.io_add_watch(0, GLib.IO_IN, obey)
    GLib.MainLoop().run()


main()
