//! The server's side of PLAIN and SCRAM. The core's cannot be made to misbehave, and says nothing of
//! what a client got wrong.

use std::sync::{Mutex, PoisonError};

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;
use hmac::{Hmac, KeyInit, Mac};
use sha1::Sha1;
use sha2::{Digest, Sha256};
use tercet::sasl::server::ScramKeys;
use tercet::sasl::{ChannelBindings, ScramHash};
use tercet::xml::Element;

use crate::pattern::{Pattern, Sent};
use crate::server::{Played, Server, fail};
use crate::{Target, ns};

/// How the server departs from the usual SCRAM.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Variation {
    None,
    WrongSignature,
    NoSignature,
    SignatureInChallenge,
    OptionalExtension,
    /// With this and the next, the step ends at the first challenge.
    MandatoryExtension,
    ForeignNonce,
}

impl Variation {
    pub(crate) fn parse(name: &str) -> Result<Self, String> {
        let all = [
            ("", Self::None),
            ("wrong-signature", Self::WrongSignature),
            ("no-signature", Self::NoSignature),
            ("signature-in-challenge", Self::SignatureInChallenge),
            ("optional-extension", Self::OptionalExtension),
            ("mandatory-extension", Self::MandatoryExtension),
            ("foreign-nonce", Self::ForeignNonce),
        ];
        let found = all.iter().find(|it| it.0 == name).map(|it| it.1);
        found.ok_or_else(|| {
            let names = Vec::from_iter(all[1..].iter().map(|it| it.0));
            format!("expected nothing, or one of {}", names.join(", "))
        })
    }
}

/// Takes the login that `auth` has begun to its end.
pub(crate) fn authenticate(
    server: &mut Server<'_>,
    auth: &Element,
    variation: Variation,
) -> Played {
    let mechanism = auth.attr("mechanism").unwrap_or_default();
    if !server.mechanisms().iter().any(|it| it == mechanism) {
        return fail(format!("the mechanism {mechanism} was not offered"));
    }
    let first = match &*auth.text() {
        "" => challenge(server, "")?,
        text => decode(text)?,
    };
    match mechanism.trim_end_matches("-PLUS") {
        "PLAIN" => plain(server, &first),
        "SCRAM-SHA-1" => scram(server, mechanism, ScramHash::Sha1, &first, variation),
        "SCRAM-SHA-256" => scram(server, mechanism, ScramHash::Sha256, &first, variation),
        _ => fail(format!("`authenticate` does not know {mechanism}")),
    }
}

fn plain(server: &mut Server<'_>, message: &str) -> Played {
    let [on_behalf_of, user, password] = Vec::from_iter(message.split('\0'))[..] else {
        return fail("a PLAIN message has three parts");
    };
    check_names(server.target(), user, on_behalf_of)?;
    if password != server.target().password() {
        return fail("the password is wrong");
    }
    say(server, "success", "");
    Ok(())
}

fn scram(
    server: &mut Server<'_>,
    mechanism: &str,
    hash: ScramHash,
    first: &str,
    variation: Variation,
) -> Played {
    let [flag, on_behalf_of, bare] = Vec::from_iter(first.splitn(3, ','))[..] else {
        return fail(format!("this is no first message of SCRAM: {first}"));
    };
    let user = unescape(attribute(bare, "n=")?)?;
    let on_behalf_of = unescape(on_behalf_of.strip_prefix("a=").unwrap_or(on_behalf_of))?;
    check_names(server.target(), &user, &on_behalf_of)?;
    let is_binding_offered = server.mechanisms().iter().any(|it| it.ends_with("-PLUS"));
    let data = binding_data(flag, mechanism, is_binding_offered, server.bindings())?;
    let binding = BASE64.encode([&first.as_bytes()[..first.len() - bare.len()], data].concat());

    let nonce = format!("{}{NONCE}", attribute(bare, "r=")?);
    let rest = format!("s={},i={ITERATIONS}", BASE64.encode(SALT));
    let offer = match variation {
        Variation::OptionalExtension => format!("r={nonce},{rest},x=unknown"),
        Variation::MandatoryExtension => format!("m=unknown,r={nonce},{rest}"),
        Variation::ForeignNonce => format!("r={NONCE}{nonce},{rest}"),
        _ => format!("r={nonce},{rest}"),
    };
    if let Variation::MandatoryExtension | Variation::ForeignNonce = variation {
        say(server, "challenge", &offer);
        return Ok(());
    }
    let last = challenge(server, &offer)?;
    let (signed, proof) = last.rsplit_once(",p=").unwrap_or((&last, ""));
    if attribute(signed, "r=")? != nonce {
        return fail("the client's last message has another nonce than the server's");
    }
    if attribute(signed, "c=")? != binding {
        return fail("the channel binding in the client's last message is wrong");
    }
    let (keys, message) = (
        keys(hash, server.target())?,
        [bare, &offer, signed].join(","),
    );
    if !is_proof(&BASE64.decode(proof).unwrap_or_default(), &keys, &message) {
        return fail("the client's proof is wrong");
    }
    let mut signature = sign(hash, keys.server_key(), &message);
    signature[0] ^= u8::from(variation == Variation::WrongSignature);
    let verifier = format!("v={}", BASE64.encode(signature));
    if variation == Variation::SignatureInChallenge {
        challenge(server, &verifier)?;
    }
    let is_bare = [Variation::NoSignature, Variation::SignatureInChallenge].contains(&variation);
    say(server, "success", if is_bare { "" } else { &verifier });
    Ok(())
}

fn check_names(target: &Target, user: &str, on_behalf_of: &str) -> Played {
    let address = target.address();
    if Some(user) != address.local() {
        return fail(format!("{user} is not the user's name in {address}"));
    }
    if !["", address.as_str()].contains(&on_behalf_of) {
        return fail(format!("the client asks to act as {on_behalf_of}"));
    }
    Ok(())
}

/// RFC 5802, 6.
fn binding_data<'a>(
    flag: &str,
    mechanism: &str,
    is_offered: bool,
    bindings: &'a ChannelBindings,
) -> Played<&'a [u8]> {
    match (flag.strip_prefix("p="), mechanism.ends_with("-PLUS")) {
        (Some(name), true) => {
            let kind = bindings.types().find(|it| it.name() == name);
            let data = kind.and_then(|kind| bindings.data(kind));
            data.map_or_else(|| fail(format!("this connection has no {name}")), Ok)
        }
        (None, false) if flag == "n" || flag == "y" && !is_offered => Ok(&[]),
        _ => fail(format!(
            "the flag {flag} is wrong for {mechanism} and this offer"
        )),
    }
}

fn is_proof(proof: &[u8], keys: &ScramKeys, message: &str) -> bool {
    let signature = sign(keys.hash(), keys.stored_key(), message);
    let client_key = Vec::from_iter(proof.iter().zip(&signature).map(|(a, b)| a ^ b));
    proof.len() == signature.len()
        && match keys.hash() {
            ScramHash::Sha1 => Sha1::digest(client_key)[..] == *keys.stored_key(),
            _ => Sha256::digest(client_key)[..] == *keys.stored_key(),
        }
}

fn sign(hash: ScramHash, key: &[u8], message: &str) -> Vec<u8> {
    fn with<M: KeyInit + Mac>(key: &[u8], message: &str) -> Vec<u8> {
        let mac = M::new_from_slice(key).expect("HMAC takes any key");
        mac.chain_update(message).finalize().into_bytes().to_vec()
    }
    match hash {
        ScramHash::Sha1 => with::<Hmac<Sha1>>(key, message),
        _ => with::<Hmac<Sha256>>(key, message),
    }
}

/// Kept, since in a test's unoptimised build each derivation takes a tenth of a second.
fn keys(hash: ScramHash, target: &Target) -> Played<ScramKeys> {
    static KEPT: Mutex<Vec<(String, ScramKeys)>> = Mutex::new(Vec::new());
    let mut kept = KEPT.lock().unwrap_or_else(PoisonError::into_inner);
    let password = target.password();
    if let Some((_, keys)) = kept
        .iter()
        .find(|it| it.0 == password && it.1.hash() == hash)
    {
        return Ok(keys.clone());
    }
    let keys = ScramKeys::derive(hash, &target.password, SALT, ITERATIONS)
        .or_else(|error| fail(format!("the scenario's password is unusable: {error}")))?;
    kept.push((password.into(), keys.clone()));
    Ok(keys)
}

fn attribute<'a>(message: &'a str, prefix: &str) -> Played<&'a str> {
    let value = message.split(',').find_map(|it| it.strip_prefix(prefix));
    value.map_or_else(|| fail(format!("{prefix} is missing from {message}")), Ok)
}

fn unescape(name: &str) -> Played<String> {
    if name.replace("=2C", "").replace("=3D", "").contains('=') {
        return fail(format!("a = in the name {name} is not escaped"));
    }
    Ok(name.replace("=2C", ",").replace("=3D", "="))
}

fn challenge(server: &mut Server<'_>, data: &str) -> Played<String> {
    say(server, "challenge", data);
    let response = Pattern::Element(Element::new("response", ns::SASL));
    match server.demand(&[response], "<response/>")? {
        Sent::Element(response) => decode(&response.text()),
        _ => fail("expected <response/>"),
    }
}

fn say(server: &mut Server<'_>, name: &str, data: &str) {
    let element = Element::new(name, ns::SASL).with_text(BASE64.encode(data));
    server.send(element.to_string().as_bytes());
}

fn decode(text: &str) -> Played<String> {
    let bytes = BASE64.decode(if text == "=" { "" } else { text }).ok();
    let decoded = bytes.and_then(|bytes| String::from_utf8(bytes).ok());
    decoded.map_or_else(|| fail(format!("this is not UTF-8 in Base64: {text}")), Ok)
}

// The account is made up and guards nothing, so these need not be random.
const NONCE: &str = "ServerNonce0123456789";
const SALT: &[u8] = b"sixteen of salt.";
const ITERATIONS: u32 = 4096;
