//! Pieces of syntax that several mechanisms, or both sides of one, share.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;

pub(super) fn encode(bytes: &[u8]) -> String {
    STANDARD.encode(bytes)
}

pub(super) fn decode(text: &str) -> Option<Vec<u8>> {
    STANDARD.decode(text).ok()
}

/// Writes the header that opens SCRAM and OAUTHBEARER (RFC 5801 section 4).
pub(super) fn gs2_header(flag: &str, authzid: Option<&str>) -> String {
    match authzid {
        Some(authzid) => format!("{flag},a={},", escape_name(authzid)),
        None => format!("{flag},,"),
    }
}

pub(super) fn escape_name(name: &str) -> String {
    name.replace('=', "=3D").replace(',', "=2C")
}

pub(super) fn is_nonce(nonce: &str) -> bool {
    !nonce.is_empty() && nonce.bytes().all(|byte| byte.is_ascii_graphic())
}
