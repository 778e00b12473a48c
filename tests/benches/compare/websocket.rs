//! As much of a WebSocket server as the harness needs: whole text frames of up to 64 KiB.

use base64::prelude::*;
use tercet::ext::hashes::{Algorithm, Hash};
use tercet::xml::Element;

use crate::wire::CLIENT;

pub fn acceptance(request: &str) -> String {
    let mut headers = request.lines().filter_map(|it| it.split_once(": "));
    let (_, key) = headers
        .find(|it| it.0.eq_ignore_ascii_case("sec-websocket-key"))
        .unwrap();
    let proof = format!("{key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11");
    let proof = BASE64_STANDARD.encode(Hash::of(Algorithm::Sha1, proof.as_bytes()).value());
    format!(
        "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\
         Sec-WebSocket-Protocol: xmpp\r\nSec-WebSocket-Accept: {proof}\r\n\r\n"
    )
}

/// One for each element in `xml`.
pub fn frames(xml: &str) -> Vec<u8> {
    let (all, mut frames) = (
        Element::parse_in(&format!("<all>{xml}</all>"), CLIENT).unwrap(),
        Vec::new(),
    );
    for text in all.children().map(|it| it.to_element().to_string()) {
        match u16::try_from(text.len()).unwrap() {
            length @ ..126 => frames.extend([0x81, length as u8]),
            length => frames.extend([[0x81, 126], length.to_be_bytes()].concat()),
        }
        frames.extend(text.as_bytes());
    }
    frames
}

/// Takes the first frame, if it is whole.
pub fn take(bytes: &mut Vec<u8>) -> Option<Element> {
    let (start, length) = match bytes[..] {
        [0x81, 0xfe, high, low, ..] => (8, u16::from_be_bytes([high, low]).into()),
        [0x81, length @ 0x80..0xfe, ..] => (6, usize::from(length - 0x80)),
        _ => return None,
    };
    let (mask, masked) = bytes.get(start - 4..start + length)?.split_at(4);
    let text = Vec::from_iter(
        masked
            .iter()
            .zip(mask.iter().cycle())
            .map(|(byte, mask)| byte ^ mask),
    );
    bytes.drain(..start + length);
    Some(Element::parse_in(str::from_utf8(&text).unwrap(), CLIENT).unwrap())
}
