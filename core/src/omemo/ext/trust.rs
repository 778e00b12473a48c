//! Looking at devices, deciding on them, and starting over with one.

use super::directory::{fetch_bundles, refresh};
use super::send::{deliver, seal};
use super::{Event, ThisDevice, with_keyring};
use crate::BareAddress;
use crate::dispatch::{Operation, Session};
use crate::omemo::{Device, Error, Fingerprint, Verdicts, Version};

/// Fetches an account's devices and their keys, and gives them with their trust levels.
#[derive(Clone, Debug)]
pub struct FetchDevices(Option<BareAddress>);

impl FetchDevices {
    /// The devices of `owner`.
    pub fn new(owner: impl Into<BareAddress>) -> Self {
        Self(Some(owner.into()))
    }

    /// Our own devices, this one included.
    pub fn own() -> Self {
        Self(None)
    }
}

impl Operation for FetchDevices {
    type Output = Vec<Device>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Vec<Device>, Error> {
        let this = session.run(ThisDevice).await?;
        let owner = self.0.unwrap_or(this.owner);
        if let Some((_, error)) = refresh(session, vec![owner.clone()]).await?.pop() {
            return Err(error.into());
        }
        let asked = owner.clone();
        let devices = with_keyring(session, move |keyring, _| keyring.devices(&asked)).await?;
        let places = (devices.into_iter()).filter_map(|it| Some((it.owner, it.id, it.version?)));
        let bundles = fetch_bundles(session, places.collect()).await?;
        with_keyring(session, move |keyring, _| {
            for ((owner, device, _), bundle) in bundles {
                if let Some(bundle) = bundle {
                    keyring.set_key(&owner, device, bundle.fingerprint())?;
                }
            }
            keyring.devices(&owner)
        })
        .await
    }
}

/// Authenticates or distrusts keys, and passes that on in trust messages (XEP-0450): to our
/// authenticated devices and, if the keys are our own, to our contacts' too.
///
/// Once it succeeds the decision is stored. Running it again tells everyone again.
#[derive(Clone, Debug)]
pub struct Decide(Verdicts);

impl Decide {
    /// The user has compared this fingerprint with the one that its device shows.
    pub fn authenticate(owner: impl Into<BareAddress>, key: Fingerprint) -> Self {
        Self(Verdicts::new(owner.into()).with_trusted(key))
    }

    /// The user does not want this key to be sent anything.
    pub fn distrust(owner: impl Into<BareAddress>, key: Fingerprint) -> Self {
        Self(Verdicts::new(owner.into()).with_distrusted(key))
    }

    /// Several keys at once, as from a QR code that the user has scanned and confirmed.
    pub fn new(verdicts: Verdicts) -> Self {
        Self(verdicts)
    }
}

impl Operation for Decide {
    type Output = Decided;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Decided, Error> {
        session.run(ThisDevice).await?;
        let (changes, notices) = with_keyring(session, move |keyring, now| {
            Ok((keyring.decide(&self.0, now)?, keyring.notices(&self.0)?))
        })
        .await?;
        session.with(|cx| {
            changes
                .into_iter()
                .for_each(|it| cx.emit(Event::TrustChanged(it)))
        });

        let tickets: Vec<_> = (notices.into_iter())
            .map(|notice| {
                let owner = notice.owner.clone();
                let tell = |mut session| async move {
                    let sealed = seal(&mut session, notice.message, Some(notice.audience)).await?;
                    deliver(&mut session, sealed.message()).await
                };
                (owner, session.start(crate::dispatch::from_fn(tell)))
            })
            .collect();
        let mut untold = Vec::new();
        for (owner, ticket) in tickets {
            untold.extend(ticket.await.err().map(|error| (owner, error)));
        }
        Ok(Decided { untold })
    }
}

/// What came of a [`Decide`].
#[derive(Clone, Debug)]
pub struct Decided {
    untold: Vec<(BareAddress, Error)>,
}

impl Decided {
    /// The accounts that could not be told, each with the reason.
    pub fn untold(&self) -> impl ExactSizeIterator<Item = (&BareAddress, &Error)> {
        self.untold.iter().map(|(account, error)| (account, error))
    }
}

/// Replaces the session with a device, for when its messages keep failing to decrypt.
///
/// Run it at the user's wish only. The same device cannot be rebuilt again for ten minutes.
#[derive(Clone, Debug)]
pub struct Rebuild {
    owner: BareAddress,
    device: u32,
    version: Version,
}

impl Rebuild {
    /// Replaces the session of this version with one device of `owner`.
    pub fn new(owner: impl Into<BareAddress>, device: u32, version: Version) -> Self {
        Self {
            owner: owner.into(),
            device,
            version,
        }
    }

    /// Whose device it is.
    pub fn owner(&self) -> &BareAddress {
        &self.owner
    }

    /// The device's id.
    pub fn device_id(&self) -> u32 {
        self.device
    }

    /// The session's version.
    pub fn version(&self) -> Version {
        self.version
    }
}

impl Operation for Rebuild {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        session.run(ThisDevice).await?;
        let place = (self.owner.clone(), self.device, self.version);
        let bundle = fetch_bundles(session, vec![place])
            .await?
            .pop()
            .and_then(|it| it.1);
        let bundle = bundle.ok_or(Error::NoBundle)?;
        let message = with_keyring(session, move |keyring, now| {
            keyring.rebuild(&self.owner, self.device, &bundle, now)
        })
        .await?;
        Ok(session
            .send(message)
            .await
            .map_err(crate::dispatch::Error::from)?)
    }
}
