//! The opening handshake (RFC 6455, section 4; RFC 7395, section 3.1).

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use sha1::{Digest, Sha1};

use crate::Rng;
use crate::net::{Endpoint, LinkError};
use crate::transport::http::wire::{Headers, explain_status, failure, header, lists, request_head};

/// The client's request, and the proof that the answer has to hold.
pub(super) fn request(url: &Endpoint, user_agent: &str, rng: &mut Rng) -> (Vec<u8>, String) {
    let key = STANDARD.encode(rng.bytes::<16>());
    let headers = [
        ("Upgrade", "websocket"),
        ("Connection", "Upgrade"),
        ("Sec-WebSocket-Key", &key),
        ("Sec-WebSocket-Version", "13"),
        ("Sec-WebSocket-Protocol", "xmpp"),
    ];
    (request_head("GET", url, user_agent, headers), proof(&key))
}

pub(super) fn check_response(status: u16, headers: &Headers, proof: &str) -> Result<(), LinkError> {
    let fault = if matches!(status, 200 | 400 | 426) {
        &format!(
            "answered with HTTP status {status}: is this the right URL, and does a reverse proxy \
             pass on the Upgrade and Connection headers?"
        )
    } else if status != 101 {
        &format!("answered with {}", explain_status(status, headers))
    } else if !is_upgrade(headers) || header(headers, "sec-websocket-accept") != Some(proof) {
        "did not complete the handshake"
    } else if header(headers, "sec-websocket-protocol") != Some("xmpp") {
        "does not speak XMPP"
    } else if header(headers, "sec-websocket-extensions").is_some_and(|names| !names.is_empty()) {
        "chose an extension that was not offered"
    } else {
        return Ok(());
    };
    Err(failure(format!("the WebSocket server {fault}")))
}

/// The server's answer. Any path and origin will do, since no cookie logs anyone in.
pub(in crate::transport) fn respond(method: &str, headers: &Headers) -> Result<Vec<u8>, LinkError> {
    let key = header(headers, "sec-websocket-key")
        .filter(|key| STANDARD.decode(key).is_ok_and(|key| key.len() == 16));
    let is_websocket = method == "GET"
        && is_upgrade(headers)
        && header(headers, "sec-websocket-version") == Some("13");
    let key = key
        .filter(|_| is_websocket)
        .ok_or_else(|| failure("the request is not for a WebSocket of version 13"))?;
    if !lists(headers, "sec-websocket-protocol", "xmpp") {
        return Err(failure("the request does not ask for the xmpp subprotocol"));
    }
    let response = format!(
        "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\
         Sec-WebSocket-Accept: {}\r\nSec-WebSocket-Protocol: xmpp\r\n\r\n",
        proof(key)
    );
    Ok(response.into_bytes())
}

fn is_upgrade(headers: &Headers) -> bool {
    lists(headers, "upgrade", "websocket") && lists(headers, "connection", "upgrade")
}

fn proof(key: &str) -> String {
    STANDARD.encode(Sha1::digest(format!(
        "{key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11"
    )))
}
