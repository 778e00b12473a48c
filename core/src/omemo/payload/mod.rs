//! What OMEMO puts in XML.

pub(super) mod bundle;
pub(super) mod device_list;
pub(super) mod encrypted;
pub(super) mod envelope;
pub(super) mod outside;
pub(super) mod trust_message;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;

use crate::xml::Element;

fn base64_element(name: &str, ns: &str, bytes: &[u8]) -> Element {
    Element::new(name, ns).with_text(STANDARD.encode(bytes))
}
