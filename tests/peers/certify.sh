#!/usr/bin/env bash
# Issues a throw-away P-256 certificate as OUT.crt and OUT.key, making CA_DIR/ca.pem if need be.
#   certify.sh CA_DIR                  only the authority
#   certify.sh CA_DIR OUT NAME...      a NAME is DNS:a.test, IP:127.0.0.1 or XMPP:kit@a.test
# PURPOSES=serverAuth makes one that is not for clients.
set -euo pipefail

new() {
    local said
    said=$(openssl req -config /dev/null -x509 -days 365 -sha256 -nodes \
        -newkey ec -pkeyopt ec_paramgen_curve:P-256 "$@" 2>&1) || { echo "$said" >&2; exit 1; }
}

ca=$1/ca
[ -s "$ca.pem" ] || new -subj "/CN=XMPP test CA" -keyout "$ca.key" -out "$ca.pem" \
    -addext basicConstraints=critical,CA:TRUE -addext keyUsage=critical,keyCertSign
[ $# -gt 1 ] || exit 0

out=$2 subject=${3#*:}
shift 2
names=$(IFS=,; echo "${*/#XMPP:/otherName:1.3.6.1.5.5.7.8.5;UTF8:}")
new -subj "/CN=${subject:0:64}" -keyout "$out.key" -out "$out.crt" -CA "$ca.pem" -CAkey "$ca.key" \
    -addext basicConstraints=critical,CA:FALSE -addext keyUsage=critical,digitalSignature \
    -addext "extendedKeyUsage=${PURPOSES:-serverAuth,clientAuth}" -addext "subjectAltName=$names"
