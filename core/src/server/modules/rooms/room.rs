//! A room, and what is stored of it.
//!
//! The service's domain owns the records: `room/NAME`, `member/NAME/ADDRESS`, `avatar/NAME`,
//! `creator/ADDRESS/NAME`, which counts the room against its creator, and `affiliated/ADDRESS/NAME`,
//! by which an account's rooms are found.

use std::collections::{BTreeMap, VecDeque};
use std::error::Error;

use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use hmac::{Hmac, KeyInit as _, Mac as _};
use sha2::Sha256;

use super::config::Config;
use super::history::History;
use super::occupants::Occupants;
use super::relay::Relayed;
use super::supplied::Filled;
use crate::ext::forms::Form;
use crate::ext::muc::{Affiliation, Role};
use crate::ext::occupant_id::OccupantId;
use crate::server::storage::{Store, decode_as, encode};
use crate::server::{ArchiveChange, Change, Context, Scan, StoreError};
use crate::stanza::{Condition, Payload as _, PayloadError, Read as _};
use crate::xml::Element;
use crate::{Address, BareAddress, Message, Secret};

pub(super) struct Room {
    pub(super) address: BareAddress,
    pub(super) config: Config,
    /// Until its creator has configured it, nobody else can join.
    pub(super) is_locked: bool,
    /// The message that set it.
    pub(super) subject: Option<Message>,
    pub(super) avatar_hash: Option<String>,
    creator: BareAddress,
    /// From which occupant ids are made.
    secret: Secret,
    /// By account, or by domain.
    pub(super) members: BTreeMap<BareAddress, Member>,

    pub(super) occupants: Occupants,
    pub(super) filled: Option<Filled>,
    pub(super) history: History,
    pub(super) relayed: VecDeque<Relayed>,
    /// How many messages wait for the archive.
    pub(super) unpublished: usize,
    /// Whether anyone has been in it since it was loaded.
    pub(super) was_occupied: bool,
    pub(super) is_destroyed: bool,
}

/// Someone with an affiliation, which may be a ban.
#[derive(Clone, PartialEq)]
pub(super) struct Member {
    pub(super) affiliation: Affiliation,
    /// Reserved for them.
    pub(super) nickname: Option<String>,
    pub(super) reason: Option<String>,
}

impl Member {
    pub(super) fn new(affiliation: Affiliation) -> Self {
        Self {
            affiliation,
            nickname: None,
            reason: None,
        }
    }
}

impl Room {
    fn new(address: BareAddress, creator: BareAddress, secret: Secret) -> Self {
        Self {
            address,
            config: Config::default(),
            is_locked: true,
            subject: None,
            avatar_hash: None,
            creator,
            secret,
            members: BTreeMap::new(),
            occupants: Occupants::default(),
            filled: None,
            history: History::default(),
            relayed: VecDeque::new(),
            unpublished: 0,
            was_occupied: false,
            is_destroyed: false,
        }
    }

    /// Makes a locked room that `creator` owns, unless they have made `most` already.
    pub(super) async fn create(
        cx: &mut Context,
        address: &BareAddress,
        creator: BareAddress,
        most: usize,
    ) -> Result<Option<Box<Self>>, StoreError> {
        let service = address.to_domain();
        if cx
            .read(Scan::prefix(&service, format!("creator/{creator}/")).with_limit(most))
            .await?
            .len()
            >= most
        {
            return Ok(None);
        }
        let (mut room, owner) = (
            Self::begin(cx, address, creator.clone()).await?,
            Member::new(Affiliation::Owner),
        );
        let mut changes = vec![
            room.record()?,
            Change::put(&service, room.creator_key(), ""),
        ];
        changes.extend(room.member_records(&creator, &owner)?);
        cx.write(changes).await?;
        room.members.insert(creator, owner);
        Ok(Some(room))
    }

    /// Makes a lasting room that has no owner.
    pub(super) async fn create_supplied(
        cx: &mut Context,
        address: &BareAddress,
    ) -> Result<Box<Self>, StoreError> {
        let mut room = Self::begin(cx, address, address.to_domain()).await?;
        (room.is_locked, room.config.is_persistent) = (false, true);
        cx.write(vec![room.record()?]).await?;
        Ok(room)
    }

    async fn begin(
        cx: &mut Context,
        address: &BareAddress,
        creator: BareAddress,
    ) -> Result<Box<Self>, StoreError> {
        // In case the end of an earlier room of this name was cut short.
        cx.write_archive(vec![ArchiveChange::Clear {
            owner: address.to_string(),
        }])
        .await?;
        let secret = cx.rng().token() + &cx.rng().token();
        Ok(Box::new(Self::new(address.clone(), creator, secret.into())))
    }

    /// The rooms of `service` in which `account` is a member or more.
    pub(super) async fn affiliated(
        cx: &mut Context,
        service: &BareAddress,
        account: &BareAddress,
    ) -> Result<Vec<BareAddress>, StoreError> {
        let prefix = format!("affiliated/{account}/");
        let records = cx.read(Scan::prefix(service, &prefix)).await?;
        let address = |key: &str| {
            format!("{}@{service}", key.strip_prefix(&prefix)?)
                .parse()
                .ok()
        };
        Ok(records.iter().filter_map(|it| address(it.key())).collect())
    }

    pub(super) async fn load(
        cx: &mut Context,
        address: &BareAddress,
    ) -> Result<Option<Box<Self>>, StoreError> {
        let (service, name) = (
            address.to_domain(),
            address.local().unwrap_or_default().to_owned(),
        );
        let read = move |store: &Store| {
            let Some(record) = store
                .read(&Scan::key(&service, format!("room/{name}")))?
                .pop()
            else {
                return Ok(None);
            };
            let mut room = Box::new(decode_as(&record, Self::read)?);
            for record in store.read(&Scan::prefix(&service, room.key("member/") + "/"))? {
                room.members.extend([decode_as(&record, read_member)?]);
            }
            room.history = History::load(store.archive()?, &room.address, room.config.history)?;
            Ok(Some(room))
        };
        cx.read_with(address.domain(), read).await
    }

    /// The next of a service's rooms, without their members.
    pub(super) async fn list(
        cx: &mut Context,
        service: &BareAddress,
        after: Option<&BareAddress>,
    ) -> Result<Vec<Self>, StoreError> {
        let after = format!(
            "room/{}",
            after.and_then(|it| it.local()).unwrap_or_default()
        );
        let scan = Scan::prefix(service, "room/")
            .with_after(&after)
            .with_limit(200);
        let read = move |store: &Store| {
            Ok(store
                .read(&scan)?
                .iter()
                .filter_map(|it| decode_as(it, Self::read).ok())
                .collect())
        };
        cx.read_with(service.as_str(), read).await
    }

    /// Deletes its records and its archive. Its occupants are left to the caller.
    pub(super) async fn destroy(&mut self, cx: &mut Context) -> Result<(), StoreError> {
        let service = self.address.domain();
        let keys = [self.key("room/"), self.key("avatar/"), self.creator_key()];
        let members = Change::Delete(Scan::prefix(service, self.key("member/") + "/"));
        cx.write(
            keys.into_iter()
                .chain(self.members.keys().map(|it| self.affiliated_key(it)))
                .map(|key| Change::delete(service, key))
                .chain([members])
                .collect(),
        )
        .await?;
        self.is_destroyed = true;
        // If this fails, the next room of this name clears it.
        let _ = cx
            .write_archive(vec![ArchiveChange::Clear {
                owner: self.address.to_string(),
            }])
            .await;
        Ok(())
    }

    /// Stores a change to the room's own record, with `more`. If that fails, nothing has changed.
    pub(super) async fn save(
        &mut self,
        cx: &mut Context,
        more: Option<Change>,
        change: impl FnOnce(&mut Self),
    ) -> Result<(), StoreError> {
        let old = (
            self.config.clone(),
            self.is_locked,
            self.subject.clone(),
            self.avatar_hash.clone(),
        );
        change(self);
        let written = match self.record() {
            Ok(record) => cx.write([record].into_iter().chain(more).collect()).await,
            Err(error) => Err(error),
        };
        written.inspect_err(|_| (self.config, self.is_locked, self.subject, self.avatar_hash) = old)
    }

    pub(super) async fn save_members(
        &mut self,
        cx: &mut Context,
        changed: &[(BareAddress, Member)],
    ) -> Result<(), StoreError> {
        let records = changed
            .iter()
            .map(|(address, member)| self.member_records(address, member));
        cx.write(records.collect::<Result<Vec<_>, _>>()?.concat())
            .await?;
        for (address, member) in changed {
            match member.affiliation {
                Affiliation::None => self.members.remove(address),
                _ => self.members.insert(address.clone(), member.clone()),
            };
        }
        Ok(())
    }

    pub(super) fn affiliation_of(&self, address: &Address) -> Affiliation {
        let member = self
            .members
            .get(address.bare_str())
            .or_else(|| self.members.get(address.domain()));
        member.map_or(Affiliation::None, |it| it.affiliation)
    }

    /// The role with which someone enters.
    pub(super) fn default_role(&self, affiliation: Affiliation) -> Role {
        match affiliation {
            Affiliation::Owner | Affiliation::Admin => Role::Moderator,
            Affiliation::None if self.config.is_moderated => Role::Visitor,
            _ => Role::Participant,
        }
    }

    /// Admins and owners are moderators, whether they are in the room or not.
    pub(super) fn is_moderator(&self, address: &Address) -> bool {
        rank(self.affiliation_of(address)) >= rank(Affiliation::Admin)
            || self
                .occupants
                .by_device(address)
                .is_some_and(|it| it.role == Role::Moderator)
    }

    /// Checks that `address` may come in, but for a password.
    pub(super) fn admit(&self, address: &Address) -> Result<(), Condition> {
        match self.affiliation_of(address) {
            Affiliation::Owner => Ok(()),
            _ if self.is_locked => Err(Condition::ItemNotFound),
            Affiliation::Outcast => Err(Condition::Forbidden),
            Affiliation::None if self.config.is_members_only => {
                Err(Condition::RegistrationRequired)
            }
            _ => Ok(()),
        }
    }

    /// Checks that `address` may read the archive, and returns whether it may see who wrote.
    pub(super) fn admit_reader(&self, address: &Address) -> Result<bool, Condition> {
        let is_inside = self.occupants.of_account(address).next().is_some();
        let needs_password =
            self.config.password.is_some() && !is_inside && !self.is_moderator(address);
        match self.admit(address).is_err() || needs_password {
            true => Err(Condition::Forbidden),
            false => Ok(self.is_moderator(address)),
        }
    }

    /// The same for all devices of an account, and for nobody else (XEP-0421).
    pub(super) fn occupant_id(&self, address: &Address) -> OccupantId {
        OccupantId::new(self.keyed_hash(address.bare_str()))
    }

    pub(super) fn keyed_hash(&self, text: &str) -> String {
        let mac = Hmac::<Sha256>::new_from_slice(self.secret.expose().as_bytes())
            .expect("HMAC takes any key");
        URL_SAFE_NO_PAD.encode(&mac.chain_update(text).finalize().into_bytes()[..18])
    }

    fn affiliated_key(&self, account: &BareAddress) -> String {
        self.key(&format!("affiliated/{account}/"))
    }

    pub(super) fn key(&self, kind: &str) -> String {
        format!("{kind}{}", self.address.local().unwrap_or_default())
    }

    fn creator_key(&self) -> String {
        self.key(&format!("creator/{}/", self.creator))
    }

    fn record(&self) -> Result<Change, StoreError> {
        let room = Element::new("room", "")
            .with_attr("address", &self.address)
            .with_attr("creator", &self.creator)
            .with_attr("secret", self.secret.expose())
            .with_optional_attr("locked", self.is_locked.then_some("true"))
            .with_optional_attr("avatar", self.avatar_hash.as_ref())
            .with_child(self.config.to_form().to_submission())
            .with_optional_child(self.subject.clone());
        Ok(Change::put(
            self.address.domain(),
            self.key("room/"),
            encode(&room)?,
        ))
    }

    fn read(element: Element) -> Result<Self, Box<dyn Error>> {
        let secret = element.required::<String>("secret")?.into();
        let subject = element
            .child("message", crate::stanza::NS)
            .map(|it| it.to_element().try_into());
        Ok(Self {
            config: Config::default()
                .with(&Form::find(element.view())?.ok_or("no configuration")?)?,
            is_locked: element.flag("locked"),
            subject: subject.transpose()?,
            avatar_hash: element.optional("avatar")?,
            ..Self::new(
                element.required("address")?,
                element.required("creator")?,
                secret,
            )
        })
    }

    fn member_records(
        &self,
        address: &BareAddress,
        member: &Member,
    ) -> Result<[Change; 2], StoreError> {
        let key = format!("{}/{address}", self.key("member/"));
        let element = Element::new("member", "")
            .with_attr("jid", address)
            .with_attr("affiliation", member.affiliation.name())
            .with_optional_attr("nick", member.nickname.as_ref())
            .with_optional_attr("reason", member.reason.as_ref());
        let (service, index) = (self.address.domain(), self.affiliated_key(address));
        Ok(match member.affiliation {
            Affiliation::None => [Change::delete(service, key), Change::delete(service, index)],
            Affiliation::Outcast => [
                Change::put(service, key, encode(&element)?),
                Change::delete(service, index),
            ],
            _ => [
                Change::put(service, key, encode(&element)?),
                Change::put(service, index, ""),
            ],
        })
    }
}

fn read_member(element: Element) -> Result<(BareAddress, Member), PayloadError> {
    let (nickname, reason) = (element.optional("nick")?, element.optional("reason")?);
    Ok((
        element.required("jid")?,
        Member {
            affiliation: element.required("affiliation")?,
            nickname,
            reason,
        },
    ))
}

pub(super) fn rank(affiliation: Affiliation) -> u8 {
    match affiliation {
        Affiliation::Owner => 4,
        Affiliation::Admin => 3,
        Affiliation::Member => 2,
        Affiliation::None => 1,
        Affiliation::Outcast => 0,
    }
}
