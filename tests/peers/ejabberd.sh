#!/usr/bin/env bash
# Runs a throw-away ejabberd 24.12, or with STOCK 23.01, on 127.0.0.1, in the foreground. See README.md.
#   ejabberd.sh DIR BASE_PORT
set -euo pipefail
. "$(dirname "$0")/common.sh"

mkdir -p "$DIR/upload"

declare -A modules=(
    [mod_bosh]= [mod_caps]= [mod_adhoc]= [mod_auth_fast]= [mod_blocking]= [mod_carboncopy]=
    [mod_client_state]= [mod_configure]= [mod_disco]= [mod_last]= [mod_legacy_auth]= [mod_mix]=
    [mod_mix_pam]= [mod_muc_occupantid]= [mod_offline]= [mod_ping]= [mod_privacy]= [mod_private]=
    [mod_time]= [mod_vcard]= [mod_vcard_xupdate]= [mod_version]=
    [mod_delegation]='namespaces: {"urn:example:delegated": {access: privileged}}'
    [mod_host_meta]="bosh_service_url: 'https://localhost:$HTTPS/http-bind',
        websocket_url: 'wss://localhost:$HTTPS/xmpp-websocket'"
    [mod_http_upload]="put_url: 'https://localhost:$HTTPS/upload', docroot: '$DIR/upload'"
    [mod_mam]='default: always'
    [mod_muc]='default_room_options: {mam: true}'
    [mod_proxy65]="ip: 127.0.0.1, hostname: 127.0.0.1, port: $PROXY"
    [mod_pubsub]='plugins: [flat, pep]'
    [mod_register]=$(when CAPTCHA 'captcha_protected: true')
    [mod_roster]='versioning: true'
    [mod_stream_mgmt]="max_ack_queue: ${QUEUE_LIMIT:-5000}, resume_timeout: $RESUME_SECONDS"
)
[ -z "${STOCK:-}" ] || unset 'modules[mod_auth_fast]' 'modules[mod_muc_occupantid]'
# Opt-in: mod_privilege drops IQs from any component to the server, which breaks delegation.
[ -z "${PRIVILEGE:-}" ] || modules[mod_privilege]='roster: {both: privileged},
        message: {outgoing: privileged}, presence: {roster: privileged},
        iq: {"http://jabber.org/protocol/pubsub": {both: privileged}}'
[ -z "${DNS_PORT:-}" ] || modules[mod_s2s_dialback]=
while read -r name options; do
    [ -z "$name" ] || modules[$name]=$options
done <<<"${EXTRA_MODULES:-}"
for name in ${WITHOUT_MODULES:-}; do unset "modules[$name]"; done

list() {
    for name; do
        [ ! -v "modules[$name]" ] || echo "      $name: {${modules[$name]}}"
    done
}

# Plain storage is what lets it offer DIGEST-MD5 and every SCRAM hash at once.
case ${SCRAM_HASH:-} in
'') storage='auth_password_format: plain' ;;
SHA-1) storage=$'auth_password_format: scram\nauth_scram_hash: sha' ;;
*) storage=$'auth_password_format: scram\nauth_scram_hash: '"sha${SCRAM_HASH#SHA-}" ;;
esac
c2s="ip: 127.0.0.1, module: ejabberd_c2s, backlog: 128"
old_tls="protocol_options: [no_sslv3, no_tlsv1, no_tlsv1_1, no_tlsv1_3]"
c2s+=$(when TLS_1_2 ", $old_tls")
c2s+=$(when CLIENT_CERTIFICATES ", tls_verify: true, cafile: '$DIR/ca.pem'")

cat >"$DIR/ejabberd.yml" <<EOF
hosts: [$DOMAIN, anon.$DOMAIN]
fqdn: $ASCII_DOMAIN
loglevel: $LOG_LEVEL
certfiles: ["$CERT.crt", "$CERT.key"]
ca_file: "$DIR/ca.pem"
acme: {auto: false}
s2s_access: $(when DNS_PORT all none)
s2s_use_starttls: required
outgoing_s2s_families: [ipv4]
registration_timeout: infinity
oauth_access: all
max_fsm_queue: $((${QUEUE_LIMIT:-0} + 10000))
$storage
$(when CAPTCHA "captcha_cmd: '$HERE/captcha.sh'")
$(when CAPTCHA "captcha_url: 'http://localhost:$HTTP/captcha'")
${EXTRA_CONFIG:-}

acl:
  admin: {user: alice@$DOMAIN}
  privileged: {server: privileged.$DOMAIN}
access_rules:
  local: {allow: all}
  configure: {allow: admin}
  privileged: {allow: privileged}

listen:
  - {port: $C2S, $c2s, $(when PLAINTEXT starttls starttls_required): true}
  - {port: $TLS, $c2s, tls: true}
  $(when DNS_PORT "- {port: $S2S, ip: 127.0.0.1, module: ejabberd_s2s_in}")
  $(when DNS_PORT "- {port: $S2S_TLS, ip: 127.0.0.1, module: ejabberd_s2s_in, tls: true}")
  - ip: 127.0.0.1
    port: $HTTP
    module: ejabberd_http
    request_handlers:
      /xmpp-websocket: ejabberd_http_ws
      /http-bind: mod_bosh
      $(when CAPTCHA '/captcha: ejabberd_captcha')
  - ip: 127.0.0.1
    port: $HTTPS
    module: ejabberd_http
    tls: true
    $(when TLS_1_2 "$old_tls")
    request_handlers:
      /xmpp-websocket: ejabberd_http_ws
      /http-bind: mod_bosh
      /upload: mod_http_upload
      /.well-known/host-meta: mod_host_meta
      /.well-known/host-meta.json: mod_host_meta
  - ip: 127.0.0.1
    port: $COMPONENT
    module: ejabberd_service
    global_routes: false
    hosts:
      component.$DOMAIN: {password: secret}
      privileged.$DOMAIN: {password: secret}

host_config:
  anon.$DOMAIN:
    auth_method: [anonymous]
    anonymous_protocol: sasl_anon
    modules:
$(list mod_disco mod_ping mod_roster mod_stream_mgmt)
  $DOMAIN:
    modules:
$(list "${!modules[@]}")
$(sed 's/^/    /' <<<"${EXTRA_HOST_CONFIG:-}")
EOF

# Keeps lookups away from the machine's name servers. SRV records go through Erlang's resolver,
# and addresses through the C library's, which is left with /etc/hosts only.
export RES_OPTIONS=attempts:0
cat >"$DIR/inetrc" <<EOF
{resolv_conf, ""}.
{lookup, [file, dns]}.
{host, {127,0,0,1}, ["localhost"]}.
{nameserver, {127,0,0,1}, ${DNS_PORT:-9}}.
EOF

# There is no epmd and no ejabberdctl. The nodes of a cluster find each other by sharing a port,
# each on a loopback address of its own.
node=()
[ -z "${NODE_IP:-}" ] || node=(-name "ejabberd@$NODE_IP" -setcookie "$COOKIE"
    -erl_epmd_port "${JOIN_PORT:-$S2S_TLS}" -kernel inet_dist_use_interface "{${NODE_IP//./,}}")

if [ -n "${STOCK:-}" ]; then
    # Erlang finds a library's native code by its directory's name, which Debian 12 has changed.
    export ERL_LIBS=$DIR/lib
    mkdir -p "$ERL_LIBS"
    for app in "$STOCK"/usr/lib/{erlang/lib,*-linux-*}/*/ebin/*.app; do
        ln -sfn "${app%/ebin/*}" "$ERL_LIBS/$(basename "$app" .app)"
    done
else
    app=$(dpkg -L ejabberd | grep '/ebin/ejabberd\.app$')
    export ERL_LIBS=${app%/*/ebin/*}
fi
export ERL_INETRC=$DIR/inetrc HOME=$DIR LC_ALL=C.UTF-8
export EJABBERD_CONFIG_PATH=$DIR/ejabberd.yml EJABBERD_LOG_PATH=$DIR/ejabberd.log
export DOMAIN CONTROL HERE
cd "$DIR"
# The schedulers do not spin, which would take the processor from the tests.
exec erl +Bd +sbwt none +sbwtdcpu none +sbwtdio none -noinput -start_epmd false "${node[@]}" \
    -mnesia dir '"data"' -s ejabberd -eval 'ok = file:eval(os:getenv("HERE") ++ "/control.erl").'
