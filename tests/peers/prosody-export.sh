#!/usr/bin/env bash
# Exports the users of the Prosody in DIR to XEP-0227 files in DIR/export, with its own migrator.
#   prosody-export.sh DIR DOMAIN
set -euo pipefail

cat >"$1/migrator.cfg.lua" <<EOF
input {
    type = "internal";
    path = "$1/data";
    hosts = {
        ["$2"] = { "accounts", "roster", "vcard", "private", "pep-pubsub", "archive-archive" };
    };
}
output { type = "xep0227" }
EOF

# The migrator has the system's data directory and its owner written into it.
sed -e "s#'/var/lib/prosody'#'$1/export'#" -e '/switch_user/d' /usr/bin/prosody-migrator >"$1/migrator"
exec lua5.4 "$1/migrator" --config "$1/migrator.cfg.lua"
