"""Runs profanity on a pseudo-terminal, in one encrypted chat.

    profanity.py HOME JID PASSWORD PORT CA_FILE PEER

It prints READY once it has a session with PEER. Each line of input is typed at it, except `show`,
which prints `SHOWN JSON`: its stored history, with the corrections that it has applied.
"""

import json
import os
import pty
import re
import sqlite3
import sys
import termios
import threading
import time
from contextlib import closing
from pathlib import Path

HISTORY = """
    SELECT coalesce(latest.message, first.message), coalesce(latest.encryption, first.encryption),
        latest.id IS NOT NULL
    FROM ChatLogs first LEFT JOIN ChatLogs latest ON latest.id = first.replaced_by_db_id
    WHERE first.replaces_db_id IS NULL ORDER BY first.id
"""


def configure(home: Path, jid: str, password: str, port: str) -> None:
    files = {
        ".local/share/profanity/accounts": f"[test]\nenabled=true\njid={jid}\nresource=profanity\n"
        f"password={password}\nserver=127.0.0.1\nport={port}\ntls.policy=force\n",
        ".config/profanity/profrc": "[omemo]\ntrustmode=blind\nlog=on\n[ui]\nvercheck=false\n"
        "[connection]\nreceipts.send=true\nreceipts.request=true\n",
    }
    for name, text in files.items():
        (home / name).parent.mkdir(parents=True)
        (home / name).write_text(text)


def relay(terminal: int) -> None:
    """Prints the text on its screen, for tests to wait for."""
    while shown := os.read(terminal, 65536):
        text = re.sub(r"(\x1b[\[(][0-9;?]*\w|\s)+", " ", shown.decode(errors="replace"))
        sys.stdout.write(f"SCREEN {text}\n")


def history(home: Path) -> list[dict[str, object]]:
    [path] = home.glob(".local/share/profanity/database/*/chatlog.db")
    # It never waits for a lock, so a reader that took one would make it lose a message.
    while True:
        try:
            with closing(sqlite3.connect(f"file:{path}?mode=ro&immutable=1", uri=True)) as database:
                return [
                    {"text": text, "encrypted": encryption == "omemo", "edited": bool(edited)}
                    for text, encryption, edited in database.execute(HISTORY)
                ]
        except sqlite3.DatabaseError as error:
            print("in the middle of a write:", error, file=sys.stderr)
            time.sleep(0.05)


def main(home: Path, jid: str, password: str, port: str, ca_file: str, peer: str) -> None:
    configure(home, jid, password, port)
    log = home / "log"
    log.touch()
    child, terminal = pty.fork()
    if child == 0:
        termios.tcsetwinsize(0, (50, 200))
        env = {"HOME": str(home), "TERM": "xterm", "LANG": "C.UTF-8", "SSL_CERT_FILE": ca_file}
        os.execvpe("profanity", ["profanity", "-a", "test", "-l", "DEBUG", "-f", str(log)], env)
    threading.Thread(target=relay, args=[terminal], daemon=True).start()

    def run(keys: str, *signs: str) -> None:
        os.write(terminal, keys.encode())
        while not all(re.search(sign, log.read_text(errors="replace")) for sign in signs):
            if os.waitpid(child, os.WNOHANG)[0]:
                sys.exit("profanity has ended")
            time.sleep(0.05)

    run("", "RECV: <presence", "before they are generated")
    run("/omemo gen\n", "bundle published", "publish device list")
    run(f"/omemo start {peer}\n", f"Setting device list for {peer}")
    # It fetches bundles only if it has the list when it starts.
    run(f"/omemo end\n/omemo start {peer}\n", f"create session with {peer}")
    print("READY")
    for line in sys.stdin:
        if line == "show\n":
            sys.stdout.write(f"SHOWN {json.dumps(history(home))}\n")
        else:
            os.write(terminal, line.encode())


main(Path(sys.argv[1]), *sys.argv[2:])
