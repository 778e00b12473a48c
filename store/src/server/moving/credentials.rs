//! SCRAM keys, as XEP-0227 and ejabberd write them.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use tercet::sasl::ScramHash;
use tercet::sasl::server::ScramKeys;
use tercet::xml::Element;

/// `None` for a mechanism that we do not have.
pub(super) fn read(element: &Element) -> Result<Option<ScramKeys>, &'static str> {
    let mechanism = element
        .attr("mechanism")
        .ok_or("these SCRAM credentials name no mechanism")?;
    let Some(hash) = mechanism
        .strip_prefix("SCRAM-")
        .and_then(ScramHash::from_name)
    else {
        return Ok(None);
    };
    let [stored, server, salt, iterations] = ["stored-key", "server-key", "salt", "iter-count"]
        .map(|name| element.child_text(name, NS).unwrap_or_default());
    keys(hash, [&stored, &server, &salt], &iterations)
        .map(Some)
        .ok_or("these SCRAM credentials are incomplete or damaged")
}

/// Older releases of ejabberd put the keys in place of the password.
pub(super) fn in_password(password: &str) -> Option<ScramKeys> {
    let fields = Vec::from_iter(password.strip_prefix("scram:")?.split(','));
    let (hash, [stored, server, salt, iterations]) = fields.split_last_chunk()?;
    let hash = match hash {
        [] => ScramHash::Sha1,
        ["sha256"] => ScramHash::Sha256,
        ["sha512"] => ScramHash::Sha512,
        _ => return None,
    };
    keys(hash, [stored, server, salt], iterations)
}

/// ejabberd encodes all three twice, which the length of a key shows.
fn keys(hash: ScramHash, encoded: [&str; 3], iterations: &str) -> Option<ScramKeys> {
    let iterations = iterations.trim().parse().ok()?;
    let mut values = encoded.map(|it| it.as_bytes().to_vec());
    (0..2).find_map(|_| {
        for value in &mut values {
            value.retain(|byte| !byte.is_ascii_whitespace());
            *value = STANDARD.decode(&value).unwrap_or_default();
        }
        let [stored, server, salt] = &values;
        ScramKeys::from_parts(hash, salt, iterations, stored, server).ok()
    })
}

pub(super) fn write(keys: &ScramKeys, is_for_ejabberd: bool) -> Element {
    let encode = |bytes: &[u8]| match STANDARD.encode(bytes) {
        once if is_for_ejabberd => STANDARD.encode(once),
        once => once,
    };
    Element::new("scram-credentials", NS)
        .with_attr("mechanism", format!("SCRAM-{}", keys.hash().name()))
        .with_text_child("iter-count", NS, keys.iterations().to_string())
        .with_text_child("salt", NS, encode(keys.salt()))
        .with_text_child("server-key", NS, encode(keys.server_key()))
        .with_text_child("stored-key", NS, encode(keys.stored_key()))
}

pub(super) const NS: &str = "urn:xmpp:pie:0#scram";
