use std::path::Path;
use std::time::SystemTime;

use tercet::server::{
    AccountImport, Archive as _, Imported, Storage as _, StoreError, UserManager as _,
};
use tercet::xml::Element;
use tercet::{Address, BareAddress, Rng, Secret};

use super::document::{Document, Place};
use super::{MoveError, MoveReport, NS, NS_ARCHIVE, NS_CLIENT, credentials};
use crate::server::users::random;
use crate::{SqliteStorage, SqliteUsers};

/// `storage` is in a transaction, which the caller commits.
pub(in crate::server) fn import<'a>(
    storage: &SqliteStorage,
    files: impl Iterator<Item = &'a Path>,
    managers: &dyn Fn(&BareAddress) -> Option<SqliteUsers>,
) -> Result<MoveReport, MoveError> {
    let (mut moved, mut rng) = (MoveReport::default(), Rng::from_seed(random()?));
    for path in files {
        let mut import = Import {
            storage,
            managers,
            document: Document::open(path)?,
            moved: &mut moved,
            rng: &mut rng,
        };
        import.read_document()?;
    }
    Ok(moved)
}

struct Import<'a> {
    storage: &'a SqliteStorage,
    managers: &'a dyn Fn(&BareAddress) -> Option<SqliteUsers>,
    document: Document,
    moved: &'a mut MoveReport,
    rng: &'a mut Rng,
}

impl Import<'_> {
    fn read_document(&mut self) -> Result<(), MoveError> {
        // What follows the root is read too, since it can be wrong.
        while let Some(root) = self.document.child()? {
            if !is(&root, "server-data") {
                let reason = format!(
                    "this is no XEP-0227 export: it does not begin with <server-data xmlns='{NS}'>"
                );
                return Err(self.document.place().error(reason));
            }
            while let Some(host) = self.next("host")? {
                self.read_host(&host)?;
            }
        }
        Ok(())
    }

    fn read_host(&mut self, host: &Element) -> Result<(), MoveError> {
        let name = host.attr("jid").unwrap_or_default();
        let domain = Address::from_parts(None, name, None)
            .map_err(|error| {
                self.document
                    .place()
                    .error(format!("this host's jid, {name:?}, is no domain: {error}"))
            })?
            .to_bare();
        let users = (self.managers)(&domain).map(|it| it.within(self.storage));
        while let Some(user) = self.next("user")? {
            let (place, name) = (self.document.place(), user.attr("name").unwrap_or_default());
            let account = Address::from_parts(Some(name), domain.domain(), None)
                .map_err(|error| {
                    place.error(format!("this user's name, {name:?}, is not valid: {error}"))
                })?
                .to_bare();
            self.read_user(&user, &account, users.as_ref())
                .map_err(|error| match error {
                    MoveError::Store(StoreError::Exists) => {
                        place.error(format!("{account} exists already"))
                    }
                    MoveError::Store(StoreError::Rejected(reason)) => {
                        self.document.place().error(reason)
                    }
                    error => error,
                })?;
            self.moved.count(&account);
        }
        Ok(())
    }

    fn read_user(
        &mut self,
        user: &Element,
        account: &BareAddress,
        users: Option<&SqliteUsers>,
    ) -> Result<(), MoveError> {
        let (place, name) = (self.document.place(), account.local().unwrap_or_default());
        // The server would delete what is imported.
        if self
            .storage
            .users(account)
            .dismissed()?
            .iter()
            .any(|it| it == name)
        {
            return Err(place.error(format!(
                "{account} was removed: start the server once, so that it deletes their data"
            )));
        }
        let mut import =
            AccountImport::new(self.storage, account.clone(), SystemTime::now(), self.rng)?;
        let password = user.attr("password").filter(|it| !it.is_empty());
        let mut keys = Vec::from_iter(password.and_then(credentials::in_password));
        let password = password.filter(|_| keys.is_empty()).map(Secret::from);

        while let Some(start) = self.document.child()? {
            let place = self.document.place();
            if start.is("scram-credentials", credentials::NS) {
                match credentials::read(&self.document.rest(start)?)
                    .map_err(|it| place.error(it))?
                {
                    Some(new) if keys.iter().all(|it| it.hash() != new.hash()) => keys.push(new),
                    Some(_) => self
                        .moved
                        .leave_out("a second set of keys for one mechanism", place),
                    None => self
                        .moved
                        .leave_out("keys for a mechanism that this server does not have", place),
                }
            } else if is(&start, "offline-messages") || start.is("archive", NS_ARCHIVE) {
                while let Some(start) = self.document.literal_child()? {
                    self.read_part(start, &mut import)?;
                }
            } else {
                self.read_part(start, &mut import)?;
            }
        }
        self.store(import.finish()?, &place)?;

        let Some(users) = users else {
            if password.is_some() || !keys.is_empty() {
                self.moved.leave_out(
                    "the password of a user whose domain keeps its users elsewhere",
                    place,
                );
            }
            return Ok(());
        };
        match password.map(|it| users.add_user(name, &it)) {
            Some(Ok(())) => return Ok(()),
            None | Some(Err(StoreError::Rejected(_))) => users.add_with_keys(name, &keys)?,
            Some(Err(error)) => return Err(error.into()),
        }
        if keys.is_empty() {
            self.moved.leave_out(
                "a password that is missing or unusable, so that the user needs a new one",
                place,
            );
        }
        Ok(())
    }

    fn read_part(&mut self, start: Element, import: &mut AccountImport) -> Result<(), MoveError> {
        let place = self.document.place();
        let mut part = self.document.rest(start)?;
        // Some servers give their stanzas no namespace of their own.
        if matches!(part.name(), "message" | "presence") {
            for ns in [NS, OLD_NS, "jabber:server"] {
                part.move_namespace(ns, NS_CLIENT);
            }
        }
        self.store(import.add(&part)?, &place)
    }

    fn store(&mut self, imported: Imported, place: &Place) -> Result<(), MoveError> {
        self.storage.write(&imported.changes)?;
        self.storage.0.change(&imported.archived)?;
        imported
            .left_out
            .into_iter()
            .for_each(|it| self.moved.leave_out(it, place));
        Ok(())
    }

    /// The start of the next child with this name. Others are left out.
    fn next(&mut self, name: &str) -> Result<Option<Element>, MoveError> {
        while let Some(start) = self.document.child()? {
            if is(&start, name) {
                return Ok(Some(start));
            }
            if ["server-data", "host", "user"]
                .iter()
                .any(|it| is(&start, it))
            {
                return Err(self.document.place().error(format!(
                    "there is a <{}> where a <{name}> belongs",
                    start.name()
                )));
            }
            self.moved.leave_out(
                format!("<{} xmlns='{}'/>", start.name(), start.ns()),
                self.document.place(),
            );
            self.document.skip()?;
        }
        Ok(None)
    }
}

fn is(element: &Element, name: &str) -> bool {
    element.is(name, NS) || element.is(name, OLD_NS)
}

/// That of the XEP before its version 1.0.
const OLD_NS: &str = "http://www.xmpp.org/extensions/xep-0227.html#ns";
