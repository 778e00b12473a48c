//! The key of a file that is sent directly (XEP-0396). Only the legacy version can carry one.

use std::io;

use zeroize::Zeroizing;

use super::lanes::Lane;
use super::receive::follow_up;
use super::send::with_sessions;
use super::{Omemo, ThisDevice, take_turn, with_keyring};
use crate::BareAddress;
use crate::dispatch::path::{CipherError, Deferred};
use crate::dispatch::{Context, Session};
use crate::ext::files::{Decryptor, Gcm, Key};
use crate::ext::transfer::Transfers;
use crate::ext::transfer::encryption::{Coder, Keyed, NS, Scheme};
use crate::omemo::crypto::cipher::SealedPayload;
use crate::omemo::keyring::Audience;
use crate::omemo::{Error, Failure, Version};
use crate::xml::Element;

pub(super) fn offer_scheme(cx: &mut Context) {
    let scheme = Scheme {
        feature: "urn:xmpp:jingle:jet-omemo:0",
        seal: |to| deferred(|session| seal(session, to)),
        open: |from, security| deferred(|session| open(session, from, security)),
    };
    Transfers::use_scheme(cx, scheme);
}

fn deferred<T: Send + 'static, F>(run: impl FnOnce(Session) -> F + Send + 'static) -> Keyed<T>
where
    F: Future<Output = Result<(Box<dyn Coder>, T), Error>> + Send + 'static,
{
    let convert = |error: Error| CipherError::new(error.clone(), error.is_transient());
    Deferred::new(move |session| async move { run(session).await.map_err(convert) })
}

async fn seal(mut session: Session, to: BareAddress) -> Result<(Box<dyn Coder>, Element), Error> {
    let _turn = take_turn(&mut session, Lane::Send(to.clone())).await?;
    session.run(ThisDevice).await?;
    let payload = session.with(|cx| SealedPayload {
        secret: Zeroizing::new(cx.rng().bytes::<KEY_BYTES>().into()),
        iv: cx.rng().bytes::<12>().into(),
        ciphertext: None,
    });
    let key = Key::short(&payload.secret, &payload.iv).ok_or(Failure::Damaged)?;
    let (audience, payload) = (Audience::Legacy(to), std::sync::Arc::new(payload));
    let envelope = with_sessions(&mut session, &audience, move |keyring, audience, _| {
        keyring.wrap_secret(audience, &payload)
    });
    let security = Element::new("security", NS)
        .with_attr("cipher", CIPHER)
        .with_attr("type", Version::Legacy.name())
        .with_child(envelope.await?);
    Ok((Box::new(Gcm::new(&key)), security))
}

async fn open(
    mut session: Session,
    from: BareAddress,
    security: Element,
) -> Result<(Box<dyn Coder>, bool), Error> {
    // The two XEPs spell the cipher with and without a version.
    let cipher = security.attr("cipher").unwrap_or_default();
    let envelope = security.child("encrypted", Version::Legacy.name());
    let envelope = envelope.filter(|_| cipher.trim_end_matches(":0") == CIPHER);
    let (envelope, sender) = (
        envelope.ok_or(Failure::BadEnvelope)?.to_element(),
        from.clone(),
    );
    let opened = with_keyring(&mut session, move |keyring, now| {
        keyring.unwrap_secret(envelope, &sender, now)
    });
    let mut opened = opened.await?;
    session
        .with_extension(|omemo: &mut Omemo, cx| follow_up(omemo, cx, Some(&from), &mut opened))?;
    let (payload, trust) = opened.secret.ok_or(Failure::BadEnvelope)?;
    let key = payload
        .secret
        .get(..KEY_BYTES)
        .and_then(|it| Key::short(it, &payload.iv));
    Ok((
        Box::new(Decryptor::new(&key.ok_or(Failure::Damaged)?)),
        trust.is_trusted(),
    ))
}

impl Coder for Gcm {
    fn update(&mut self, mut piece: Vec<u8>) -> io::Result<Vec<u8>> {
        self.encrypt(&mut piece).map(|()| piece)
    }

    fn finish(&mut self) -> Option<Vec<u8>> {
        Some(self.tag().into())
    }
}

impl Coder for Decryptor {
    fn update(&mut self, piece: Vec<u8>) -> io::Result<Vec<u8>> {
        Self::update(self, &piece)
    }

    fn finish(&mut self) -> Option<Vec<u8>> {
        let (rest, has_tag) = Self::finish(self).ok()?;
        has_tag.then_some(rest)
    }
}

const CIPHER: &str = "urn:xmpp:ciphers:aes-128-gcm-nopadding";
const KEY_BYTES: usize = 16;
