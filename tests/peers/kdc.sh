#!/usr/bin/env bash
# kdc.sh DIR PORT: an MIT KDC for the realm TERCET.TEST on 127.0.0.1, in the foreground.
# Clients take KRB5_CONFIG=DIR/krb5.conf. Each principal has its keys in DIR, `xmpp/localhost` in
# xmpp-localhost.keytab. stale.keytab has keys for that service which have since been replaced.
set -euo pipefail
cd "$1"
export PATH=$PATH:/usr/sbin KRB5_CONFIG=$PWD/krb5.conf KRB5_KDC_PROFILE=$PWD/krb5.conf
cat >krb5.conf <<EOF
[libdefaults]
default_realm = TERCET.TEST
dns_canonicalize_hostname = false
dns_lookup_kdc = false
dns_lookup_realm = false
dns_uri_lookup = false
qualify_shortname = ""
rdns = false
udp_preference_limit = 1
[realms]
TERCET.TEST = {
    kdc = 127.0.0.1:$2
    database_name = $PWD/principals
    key_stash_file = $PWD/stash
}
[domain_realm]
localhost = TERCET.TEST
[kdcdefaults]
kdc_listen = 127.0.0.1:$2
kdc_tcp_listen = 127.0.0.1:$2
[logging]
default = FILE:$PWD/log
EOF
kdb5_util -P throwaway create -s
principals=(ada ada/admin stranger xmpp/localhost xmpp/node.example/localhost)
for principal in "${principals[@]}"; do kadmin.local addprinc -randkey "$principal"; done
kadmin.local ktadd -k stale.keytab xmpp/localhost
for principal in "${principals[@]}"; do
    kadmin.local ktadd -k "${principal//\//-}.keytab" "$principal"
done
exec krb5kdc -n
