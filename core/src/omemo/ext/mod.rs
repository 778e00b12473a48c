//! The extension and its operations: the keyring, joined to a session.

mod announce;
mod directory;
mod files;
mod lanes;
mod receive;
mod send;
#[cfg(feature = "jingle")]
mod transfers;
mod trust;

use std::fmt;
use std::sync::Arc;
use std::time::SystemTime;

pub use announce::{RemoveDevice, ThisDevice};
pub use files::{DownloadFile, UploadFile};
pub use receive::{ForgetUsedPrekeys, Undecryptable};
pub use send::SendMessage;
pub use trust::{Decide, Decided, FetchDevices, Rebuild};

use self::announce::Upkeep;
use self::directory::Freshness;
use self::lanes::{Lane, Lanes, Turn};
use self::receive::Inbox;
use super::payload::outside::Exposure;
use super::payload::trust_message;
use super::{Decrypted, Device, DeviceList, Error, Keyring, Policy, Store, TrustChange, Version};
use crate::dispatch::path::{self, Arrival, Cipher, CipherError, Decryption, Deferred};
use crate::dispatch::{Context, Extension, ExtensionEvent, Session, Stage};
use crate::ext::mam;
use crate::ext::pubsub::{self, Notifications};
use crate::{BareAddress, Message};

/// Makes a client an OMEMO device. Installing it is all the set-up there is.
///
/// At each login it makes keys if `store` has none, and publishes them. From then on it replaces
/// used prekeys, rotates the signed prekey, follows device lists, answers key exchanges, sends
/// heartbeats, obeys trust messages, and turns encrypted messages into [`Event`]s.
pub struct Omemo {
    store: Arc<dyn Store>,
    label: String,
    policy: Policy,
    exposure: Exposure,
    versions: &'static [Version],
    lanes: Lanes,
    inbox: Inbox,
    freshness: Freshness,
    upkeep: Upkeep,
    is_retired: bool,
}

impl Omemo {
    /// Keeps its keys in `store`. `label` names this device to other people; anyone can read it,
    /// and an empty one is left out.
    pub fn new(store: impl Store, label: impl Into<String>) -> Self {
        Self {
            store: Arc::new(store),
            label: label.into(),
            policy: Policy::default(),
            exposure: Exposure::default(),
            versions: &Version::ALL,
            lanes: Lanes::default(),
            inbox: Inbox::default(),
            freshness: Freshness::default(),
            upkeep: Upkeep::default(),
            is_retired: false,
        }
    }

    /// Sets what becomes of keys that nobody has decided on.
    #[must_use]
    pub fn with_policy(mut self, policy: Policy) -> Self {
        self.policy = policy;
        self
    }

    /// Publishes and sends in one version only. With [`Version::Omemo2`], a server can no longer
    /// force the legacy version on us by hiding a device list.
    #[must_use]
    pub fn with_only(mut self, version: Version) -> Self {
        self.versions = version.pick(&[Version::Omemo2], &[Version::Legacy]);
        self
    }

    /// Sets whether a reaction goes in the clear when a device speaks only the legacy version, as
    /// that version's clients send it. Servers then see the emoji. By default the device is left out.
    #[must_use]
    pub fn with_clear_reactions(mut self, is_allowed: bool) -> Self {
        self.exposure.reactions = is_allowed;
        self
    }

    /// Sets whether the id that a correction or retraction names is also put in the clear when every
    /// device speaks OMEMO 2. converse.js 14 looks for it only there.
    #[must_use]
    pub fn with_clear_amendment_ids(mut self, is_allowed: bool) -> Self {
        self.exposure.amendments = is_allowed;
        self
    }

    fn check_listed(&mut self, cx: &Context, owner: &BareAddress, list: &DeviceList) {
        if cx.is_own_account(Some(owner)) && self.versions.contains(&list.version()) {
            self.upkeep.check_listed(list);
        }
    }

    /// Takes a notification about a device list. Returns whether it was one.
    fn follow(&mut self, cx: &mut Context, event: &pubsub::Event) -> bool {
        use pubsub::Event::{Deleted, Published, Purged, Retracted};
        let (Published { service, node, .. }
        | Retracted { service, node, .. }
        | Purged { service, node }
        | Deleted { service, node, .. }) = event
        else {
            return false;
        };
        let Some(&version) = self.versions.iter().find(|it| it.devices_node() == node) else {
            return false;
        };
        let list = match event {
            Published { item, .. } => item.get::<DeviceList>().ok().flatten(),
            _ => None,
        };
        let list = list.filter(|list| list.version() == version);
        self.check_listed(
            cx,
            service,
            list.as_ref().unwrap_or(&DeviceList::new(version, [])),
        );
        let Some(list) = list else {
            self.freshness.forget(service);
            return true;
        };

        // The hold makes a flood of notifications wait like any other.
        let (owner, hold, turn) = (service.clone(), cx.hold(), self.lanes.join(Lane::Store));
        cx.spawn_lasting(|mut session| async move {
            let _turn = turn.wait().await;
            let asked = owner.clone();
            let changed = work(&mut session, move |keyring, _| {
                keyring.follow_devices(&asked, &list)
            })
            .await;
            let _ = session.with_extension(|omemo: &mut Self, cx| {
                cx.release(hold);
                omemo.freshness.forgive(&owner);
                match changed {
                    Ok(true) => cx.emit(Event::DevicesChanged(owner)),
                    Ok(false) => {}
                    Err(error) => cx.emit(Event::Failed(error)),
                }
            });
        });
        true
    }
}

impl Extension for Omemo {
    fn features(&self) -> &[&'static str] {
        &[super::NS_EME, trust_message::NS, trust_message::NS_ATM]
    }

    fn stage(&self) -> Stage {
        Stage::Decrypt
    }

    fn handle_start(&mut self, cx: &mut Context) {
        for version in self.versions {
            Notifications::follow(cx, version.devices_node());
        }
        #[cfg(feature = "jingle")]
        if self.versions.contains(&Version::Legacy) {
            transfers::offer_scheme(cx);
        }
    }

    fn handle_online(&mut self, cx: &mut Context) {
        cx.spawn(announce::keep_published);
    }

    fn handle_offline(&mut self, _: &mut Context) {
        (self.upkeep, self.freshness) = Default::default();
        self.inbox.is_caught_up = false;
    }

    fn handle_event(&mut self, cx: &mut Context, event: ExtensionEvent) -> Option<ExtensionEvent> {
        if let Some(mam::Event::CaughtUp { archive }) = event.get()
            && cx.is_own_account(Some(archive))
        {
            receive::note_caught_up(cx);
        }
        let is_ours = event.get().is_some_and(|event| self.follow(cx, event));
        (!is_ours).then_some(event)
    }

    fn as_cipher(&mut self) -> Option<&mut dyn Cipher> {
        Some(self)
    }
}

impl Cipher for Omemo {
    fn name(&self) -> &'static str {
        "OMEMO"
    }

    fn is_encrypted(&self, message: &Message) -> bool {
        receive::is_encrypted(message)
    }

    fn decrypt(&mut self, _: &mut Context, batch: &[Arrival]) -> Deferred<Vec<Decryption>> {
        let batch = batch.to_vec();
        Deferred::new(|session| receive::decrypt(session, batch))
    }

    /// The [note](path::Encrypted::note) is an [`Encrypted`](super::Encrypted), and an error holds an [`Error`].
    fn encrypt(
        &mut self,
        _: &mut Context,
        message: Message,
    ) -> Deferred<Result<path::Encrypted, CipherError>> {
        Deferred::new(|mut session| async move {
            match send::seal(&mut session, message, None).await {
                Ok(it) => Ok(path::Encrypted::new(it.message.clone()).with_note(it)),
                Err(error) => Err(CipherError::new(error.clone(), error.is_transient())),
            }
        })
    }

    fn report(&mut self, cx: &mut Context, arrival: &mut Arrival) {
        self.inbox.report(cx, arrival);
    }

    fn release(&mut self, cx: &mut Context, arrivals: &[&Arrival]) {
        self.inbox.release(cx, arrivals);
    }
}

impl fmt::Debug for Omemo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Omemo")
            .field("label", &self.label)
            .field("policy", &self.policy)
            .field("versions", &self.versions)
            .finish_non_exhaustive()
    }
}

/// News from [`Omemo`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// This device is published, and others can write to it. Comes once in each session.
    Ready(Device),
    /// An encrypted message: live, from offline storage, a carbon or a room's history. It is never
    /// reported as [`tercet::Event::Message`](crate::Event::Message) as well.
    Message(Box<Decrypted>),
    /// A message could not be decrypted. Tell the user that they may have missed something.
    Undecryptable(Box<Undecryptable>),
    /// An encrypted message had nothing to show: it was empty, a trust message or a duplicate. This
    /// is the stanza, for those who keep track of stanza ids or stored messages.
    Absorbed(Message),
    /// A trust message changed the level of a key.
    TrustChanged(TrustChange),
    /// An account that we know has announced or withdrawn a device.
    DevicesChanged(BareAddress),
    /// Publishing or storing failed in the background. Publishing is tried again.
    Failed(Error),
}

async fn take_turn(session: &mut Session, lane: Lane) -> Result<Turn, Error> {
    let turn = session.with_extension(|omemo: &mut Omemo, _| omemo.lanes.join(lane))?;
    Ok(turn.wait().await)
}

/// Runs `job` on the keyring where it may block, after the jobs that were asked for before it.
async fn with_keyring<T: Send + 'static>(
    session: &mut Session,
    job: impl FnOnce(&mut Keyring, SystemTime) -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    let _turn = take_turn(session, Lane::Store).await?;
    work(session, job).await
}

/// The caller has the turn at the store.
async fn work<T: Send + 'static>(
    session: &mut Session,
    job: impl FnOnce(&mut Keyring, SystemTime) -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    let (mut keyring, now) = session.with_extension(|omemo: &mut Omemo, cx| {
        let mut keyring =
            Keyring::new(omemo.store.clone(), cx.address().to_bare(), cx.rng().fork());
        keyring.exposure = omemo.exposure;
        (keyring.with_policy(omemo.policy), cx.date())
    })?;
    session.work(move || job(&mut keyring, now)).await?
}
