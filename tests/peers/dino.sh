#!/usr/bin/env bash
# dino.sh HOME JID PASSWORD: Dino 0.5 under Xvfb, with the resource `dino`. It prints its XML, and saves
# its contacts' files under HOME. It looks up a STUN host, and knows only port 5222 and the system's
# authorities: run it in a namespace that has only loopback, and those.
[ -n "${DISPLAY:-}" ] || exec xvfb-run --auto-servernum dbus-run-session "$0" "$@"
set -euo pipefail
export HOME=$1 GSK_RENDERER=cairo GTK_A11Y=none NO_AT_BRIDGE=1
database=$HOME/.local/share/dino/dino.db

# Its first run makes the tables, of which the version is the last step.
dino-im &
sql() {
    python3 -c 'import sqlite3, sys
with sqlite3.connect(sys.argv[1]) as db: assert db.execute(sys.argv[2], sys.argv[3:]).fetchall() != [(0,)]' "$database" "$@"
}
until [ -s "$database" ] && sql "select count(*) from _meta where name = 'version'" 2>/dev/null; do
    sleep 0.2
done
kill $!
wait || true
sql "insert into account (bare_jid, resourcepart, password, enabled) values (?, 'dino', ?, 1)" "$2" "$3"
exec stdbuf -oL dino-im --print-xmpp=all
