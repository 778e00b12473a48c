#!/usr/bin/env bash
# Runs a throw-away Prosody 13, or with STOCK 0.12.3, on 127.0.0.1, in the foreground. See README.md.
#   prosody.sh DIR BASE_PORT
set -euo pipefail
. "$(dirname "$0")/common.sh"

[ -z "${CAPTCHA:-}" ] || refuse "Prosody has no CAPTCHA for in-band registration"
[ "${SCRAM_HASH:-}" != SHA-512 ] || refuse "Prosody has no SCRAM-SHA-512"
if [ -n "${STOCK:-}" ] && [ -n "${CLIENT_CERTIFICATES:-}${PRIVILEGE:-}" ]; then
    refuse "Prosody 0.12.3 runs without the community's modules"
fi

# Turns lines that begin with a module's name into the inside of a Lua list.
list() {
    while read -r name _; do [ -z "$name" ] || printf '"%s"; ' "$name"; done <<<"$1"
}

without=$(list "${WITHOUT_MODULES:-}")
# Opt-in: mod_privilege sends stray stanzas to ordinary clients.
privilege=$(when PRIVILEGE '"privilege";')
newer=$(when STOCK '' '"sasl2"; "sasl2_bind2"; "sasl2_sm"; "sasl2_fast"; "http_altconnect"; "delegation";')
# Spelled out because "auto" offers tls-server-end-point to the first connection only.
cert_hash=$(openssl x509 -in "$CERT.crt" -outform DER | sha256sum | cut -d' ' -f1)
asks_for_certificate="{ cafile = \"$DIR/ca.pem\"; verify = { \"peer\", \"client_once\" };
    verifyext = { \"lsec_continue\" } }"

cat >"$DIR/prosody.cfg.lua" <<EOF
run_as_root = true
data_path = "$DIR/data"
plugin_paths = { "$HERE" }
certificates = "$DIR/certs"
log = { { levels = { min = "$LOG_LEVEL" }, to = "console" } }

interfaces = { "127.0.0.1" }
local_interfaces = { "127.0.0.1" }
c2s_ports = { $C2S }
c2s_direct_tls_ports = { $TLS }
http_ports = { $HTTP }
https_ports = { $HTTPS }
component_ports = { $COMPONENT }
proxy65_ports = { $PROXY }
s2s_ports = { $(when DNS_PORT $S2S) }
s2s_direct_tls_ports = { $(when DNS_PORT $S2S_TLS) }
control_ports = { $CONTROL }
control_domain = "$DOMAIN"
control_ready_file = "$DIR/ready"

-- Without a forwarder, unbound would ask the root servers. Nothing answers on the discard port.
unbound = {
    resolvconf = false;
    forward = "127.0.0.1@${DNS_PORT:-9}";
    options = { ["local-zone:"] = "test. transparent"; ["module-config:"] = "iterator" };
}
use_ipv6 = false

ssl = { certificate = "$CERT.crt"; key = "$CERT.key"; cafile = "$DIR/ca.pem";
    $(when TLS_1_2 'protocol = "tlsv1_2"') }
tls_server_end_point_hash = "$cert_hash"
http_default_host = "$DOMAIN"
consider_websocket_secure = true
consider_bosh_secure = true
c2s_require_encryption = $(when PLAINTEXT false true)
allow_unencrypted_plain_auth = $(when PLAINTEXT true false)
smacks_max_queue_size = ${QUEUE_LIMIT:-500}
smacks_hibernation_time = $RESUME_SECONDS
admins = { "alice@$DOMAIN" }
modules_enabled = {
    "control"; "tls"; "saslauth"; "disco"; "ping"; "roster"; "smacks"; $(when DNS_PORT '"dialback";')
}
modules_disabled = { $(when DNS_PORT '' '"s2s"; "s2s_auth_certs";') $without }
$(when CLIENT_CERTIFICATES "c2s_direct_tls_ssl = $asks_for_certificate")
${EXTRA_CONFIG:-}

VirtualHost "$DOMAIN"
    authentication = "internal_hashed"
    password_hash = "${SCRAM_HASH:-SHA-1}"
    allow_registration = true
    http_host = "localhost"
    c2s_direct_tls_host = "$ASCII_DOMAIN"
    modules_disabled = { $without }
    modules_enabled = {
        $newer "register";
        "carbons"; "mam"; "pep"; "blocklist"; "private"; "bookmarks";
        "vcard4"; "vcard_legacy"; "csi_simple"; "version"; "time"; "uptime";
        "admin_adhoc"; "websocket"; "bosh";
        $privilege $(when LEGACY_AUTH '"legacyauth";') $(list "${EXTRA_MODULES:-}")
    }
    delegations = { ["urn:example:delegated"] = { jid = "privileged.$DOMAIN" } }
    privileged_entities = {
        ["privileged.$DOMAIN"] = {
            roster = "both"; message = "outgoing"; presence = "roster";
            iq = { ["http://jabber.org/protocol/pubsub"] = "both" };
        };
    }
${EXTRA_HOST_CONFIG:-}

VirtualHost "anon.$DOMAIN"
    authentication = "anonymous"

-- A host has one way to authenticate, so certificates get their own.
VirtualHost "cert.$DOMAIN"
    enabled = $(when CLIENT_CERTIFICATES true false)
    authentication = "ccert"
    c2s_ssl = $asks_for_certificate

Component "conference.$DOMAIN" "muc"
    modules_enabled = { "muc_mam", "muc_moderation" }

Component "pubsub.$DOMAIN" "pubsub"
    add_permissions = { ["prosody:registered"] = { "pubsub:create-node" } }

Component "upload.$DOMAIN" "http_file_share"
    http_host = "localhost"

Component "proxy.$DOMAIN" "proxy65"
    proxy65_address = "127.0.0.1"

Component "component.$DOMAIN"
    component_secret = "secret"
    disco_hidden = true

Component "privileged.$DOMAIN"
    component_secret = "secret"
    disco_hidden = true
    modules_enabled = { $(when STOCK '' '"delegation";') $privilege }
EOF

[ -n "${STOCK:-}" ] || exec prosody --config "$DIR/prosody.cfg.lua" -F

# The package's paths are written into its main program.
sed -e "s#'/usr/lib/prosody#'$STOCK/usr/lib/prosody#" -e "s#'/etc/prosody'#'$DIR'#" \
    -e "s#'/var/lib/prosody'#'$DIR/data'#" "$STOCK/usr/bin/prosody" >"$DIR/prosody"
exec lua5.4 "$DIR/prosody" --config "$DIR/prosody.cfg.lua" -F
