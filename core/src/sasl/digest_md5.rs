use std::mem;

use base16ct::lower::encode_string as hex;
use md5::{Digest as _, Md5};

use super::hash::{Key, same};
use super::simple::field;
use super::{Context, Credentials, Error, Exchange, Mechanism};
use crate::{Rng, Secret};

/// DIGEST-MD5 (RFC 2831), which RFC 6331 made historic. It is in no list unless asked for.
#[derive(Clone, Copy, Debug, Default)]
pub struct DigestMd5;

impl DigestMd5 {
    pub(super) fn start_with_nonce(
        credentials: &Credentials,
        context: &Context<'_>,
        service: &str,
        cnonce: String,
    ) -> Result<Box<dyn Exchange>, Error> {
        let password = credentials.password_secret();
        Ok(Box::new(DigestExchange {
            username: field(context.username(), "user name")?.to_owned(),
            password: password
                .ok_or(Error::InvalidCredentials("password"))?
                .clone(),
            authzid: credentials.authzid().map(str::to_owned),
            domain: context.domain().to_owned(),
            uri: format!("{service}/{}", context.domain()),
            cnonce,
            state: State::Start,
        }))
    }
}

impl Mechanism for DigestMd5 {
    fn name(&self) -> &str {
        "DIGEST-MD5"
    }

    fn is_usable(&self, credentials: &Credentials, _: &Context<'_>) -> bool {
        credentials.password_secret().is_some()
    }

    fn reveals_secret(&self) -> bool {
        false
    }

    fn start(
        &self,
        credentials: &Credentials,
        context: &Context<'_>,
        rng: &mut Rng,
    ) -> Result<Box<dyn Exchange>, Error> {
        Self::start_with_nonce(credentials, context, "xmpp", rng.token())
    }
}

struct DigestExchange {
    username: String,
    password: Secret,
    authzid: Option<String>,
    domain: String,
    uri: String,
    cnonce: String,
    state: State,
}

enum State {
    Start,
    SentProof { rspauth: String },
    Verified { rspauth: String },
    Over,
}

impl Exchange for DigestExchange {
    fn initial_response(&mut self) -> Option<Vec<u8>> {
        None
    }

    fn challenge(&mut self, data: &[u8]) -> Result<Vec<u8>, Error> {
        match mem::replace(&mut self.state, State::Over) {
            State::Start => self.prove(data).map_err(Error::Malformed),
            State::SentProof { rspauth } => {
                verify(data, &rspauth)?;
                self.state = State::Verified { rspauth };
                Ok(Vec::new())
            }
            _ => Err(Error::Malformed("a challenge after the last one")),
        }
    }

    fn success(&mut self, data: &[u8]) -> Result<(), Error> {
        match mem::replace(&mut self.state, State::Over) {
            State::Verified { .. } if data.is_empty() => Ok(()),
            State::SentProof { rspauth } | State::Verified { rspauth } => verify(data, &rspauth),
            _ => Err(Error::ServerNotProven),
        }
    }
}

impl DigestExchange {
    fn prove(&mut self, data: &[u8]) -> Result<Vec<u8>, &'static str> {
        let challenge = Directives::parse(data).ok_or("it is not a list of directives")?;
        let nonce = challenge.one("nonce").ok_or("no single nonce")?;
        if challenge.one("algorithm") != Some("md5-sess") {
            return Err("its algorithm is not md5-sess");
        }
        if !challenge
            .one("qop")
            .unwrap_or("auth")
            .split(',')
            .any(|qop| qop.trim() == "auth")
        {
            return Err("it demands a security layer");
        }
        // ejabberd names no realm, and takes the domain.
        let realm = (challenge.all("realm").find(|realm| *realm == self.domain))
            .or_else(|| challenge.all("realm").next())
            .unwrap_or(&self.domain);
        let session = DigestInputs {
            secret: &user_secret(&self.username, realm, &self.password),
            nonce,
            cnonce: &self.cnonce,
            authzid: self.authzid.as_deref(),
            uri: &self.uri,
        };

        let mut response = format!(
            "{}username={},realm={},nonce={},nc=00000001,cnonce={},digest-uri={},response={},\
             qop=auth",
            challenge.one("charset").map_or("", |_| "charset=utf-8,"),
            quote(&self.username),
            quote(realm),
            quote(nonce),
            quote(&self.cnonce),
            quote(&self.uri),
            session.response(),
        );
        if let Some(authzid) = &self.authzid {
            response += &format!(",authzid={}", quote(authzid));
        }
        self.state = State::SentProof {
            rspauth: session.rspauth(),
        };
        Ok(response.into_bytes())
    }
}

fn verify(data: &[u8], expected: &str) -> Result<(), Error> {
    match Directives::parse(data)
        .as_ref()
        .and_then(|directives| directives.one("rspauth"))
    {
        Some(rspauth) if same(rspauth.as_bytes(), expected.as_bytes()) => Ok(()),
        _ => Err(Error::ServerNotProven),
    }
}

/// What both proofs are computed from (RFC 2831 section 2.1.2.1).
pub(super) struct DigestInputs<'a> {
    pub(super) secret: &'a [u8],
    pub(super) nonce: &'a str,
    pub(super) cnonce: &'a str,
    pub(super) authzid: Option<&'a str>,
    pub(super) uri: &'a str,
}

impl DigestInputs<'_> {
    pub(super) fn response(&self) -> String {
        self.proof("AUTHENTICATE")
    }

    pub(super) fn rspauth(&self) -> String {
        self.proof("")
    }

    fn proof(&self, method: &str) -> String {
        let Self {
            secret,
            nonce,
            cnonce,
            authzid,
            uri,
        } = self;
        let mut a1 = Md5::new()
            .chain_update(secret)
            .chain_update(format!(":{nonce}:{cnonce}"));
        if let Some(authzid) = authzid {
            a1.update(format!(":{authzid}"));
        }
        let (a1, a2) = (
            hex(&a1.finalize()),
            hex(&Md5::digest(format!("{method}:{uri}"))),
        );
        hex(&Md5::digest(format!(
            "{a1}:{nonce}:00000001:{cnonce}:auth:{a2}"
        )))
    }
}

/// Hashes UTF-8 throughout, as ejabberd does, where RFC 2831 would first try ISO 8859-1.
pub(super) fn user_secret(username: &str, realm: &str, password: &Secret) -> Key {
    let hash = Md5::new().chain_update(format!("{username}:{realm}:"));
    Key::new(hash.chain_update(password.expose()).finalize().to_vec())
}

pub(super) fn quote(value: &str) -> String {
    format!("\"{}\"", value.replace('\\', "\\\\").replace('"', "\\\""))
}

/// A message's `name=value` pairs, with the quoting undone.
pub(super) struct Directives<'a>(Vec<(&'a str, String)>);

impl<'a> Directives<'a> {
    pub(super) fn parse(data: &'a [u8]) -> Option<Self> {
        let mut rest = str::from_utf8(data).ok()?;
        let mut directives = Vec::new();
        loop {
            rest = rest.trim_start_matches([',', ' ', '\t', '\r', '\n']);
            if rest.is_empty() {
                return Some(Self(directives));
            }
            let (name, tail) = rest.split_once('=')?;
            let (value, tail) = match tail.trim_ascii_start().strip_prefix('"') {
                Some(quoted) => unquote(quoted)?,
                None => {
                    let (token, tail) = tail.split_once(',').unwrap_or((tail, ""));
                    (token.trim_ascii().to_owned(), tail)
                }
            };
            directives.push((name.trim_ascii_end(), value));
            rest = tail;
        }
    }

    /// The value of a directive that appears exactly once.
    pub(super) fn one(&self, name: &'static str) -> Option<&str> {
        let mut values = self.all(name);
        values.next().filter(|_| values.next().is_none())
    }

    pub(super) fn all(&self, name: &'static str) -> impl Iterator<Item = &str> {
        let named = self
            .0
            .iter()
            .filter(move |(key, _)| key.eq_ignore_ascii_case(name));
        named.map(|(_, value)| value.as_str())
    }
}

/// Reads up to the closing quote, and returns the value and what follows.
fn unquote(text: &str) -> Option<(String, &str)> {
    let mut value = String::new();
    let mut chars = text.chars();
    loop {
        match chars.next()? {
            '"' => return Some((value, chars.as_str())),
            '\\' => value.push(chars.next()?),
            other => value.push(other),
        }
    }
}
