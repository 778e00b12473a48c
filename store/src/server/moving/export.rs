use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io::{self, BufWriter, Write as _};
use std::path::Path;
use std::sync::Arc;

use tercet::BareAddress;
use tercet::sasl::ScramHash;
use tercet::server::{AccountExport, StoreError, UserDetails, UserManager as _};
use tercet::xml::Element;

use super::{MoveError, MoveReport, NS, NS_ARCHIVE, NS_CLIENT, credentials};
use crate::SqliteStorage;
use crate::database::{beside, private_file};
use crate::server::backup::put_in_place;

/// What [`SqliteStorage::export`] writes. By default, the file is as XEP-0227 has it.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ExportOptions {
    others: Vec<BareAddress>,
    is_for_ejabberd: bool,
}

impl ExportOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Also writes the data of these accounts, whose users are kept elsewhere, such as in LDAP.
    pub fn with_other_accounts(mut self, accounts: impl IntoIterator<Item = BareAddress>) -> Self {
        self.others.extend(accounts);
        self
    }

    /// Writes the file as ejabberd reads it. With keys as the XEP has them, ejabberd imports the
    /// users and then refuses their passwords. What it would pass over is listed as left out.
    pub fn with_ejabberd_format(mut self, is_on: bool) -> Self {
        self.is_for_ejabberd = is_on;
        self
    }
}

/// `storage` is in a transaction, so that all is read at one moment.
pub(in crate::server) fn export(
    storage: &SqliteStorage,
    path: &Path,
    options: &ExportOptions,
) -> Result<MoveReport, MoveError> {
    if path.symlink_metadata().is_ok() {
        return Err(MoveError::file(
            path,
            io::Error::new(
                io::ErrorKind::AlreadyExists,
                "it exists, and is not replaced",
            ),
        ));
    }
    let failed = |cause| MoveError::file(path, cause);
    let draft = std::path::absolute(beside(path, &format!(".partial-{}", std::process::id())))
        .map_err(failed)?;
    let file = BufWriter::new(private_file().open(&draft).map_err(failed)?);
    let export = Export {
        storage,
        path,
        options,
        file,
        moved: MoveReport::default(),
    };
    let result = export
        .write_document()
        .and_then(|moved| put_in_place(&draft, path).map(|()| moved).map_err(failed));
    if result.is_err() {
        let _nothing_else_to_try = fs::remove_file(draft);
    }
    result
}

struct Export<'a> {
    storage: &'a SqliteStorage,
    path: &'a Path,
    options: &'a ExportOptions,
    file: BufWriter<File>,
    moved: MoveReport,
}

impl Export<'_> {
    fn write_document(mut self) -> Result<MoveReport, MoveError> {
        let mut hosts = BTreeMap::<BareAddress, BTreeSet<String>>::new();
        for domain in self.storage.domains()? {
            hosts.insert(
                domain.clone(),
                self.storage.users(&domain).users()?.into_iter().collect(),
            );
        }
        for account in &self.options.others {
            hosts
                .entry(account.to_domain())
                .or_default()
                .extend(account.local().map(String::from));
        }
        self.put(format!(
            "<?xml version='1.0' encoding='UTF-8'?>\n<server-data xmlns='{NS}'>"
        ))?;
        for (domain, names) in &hosts {
            self.put("\n")?;
            self.start(&Element::new("host", NS).with_attr("jid", domain.as_str()))?;
            for name in names {
                let account = format!("{name}@{domain}");
                let account = account
                    .parse()
                    .map_err(|_| StoreError::Unreadable(format!("{account:?} is no address")))?;
                self.write_user(&account)?;
            }
            self.put("\n</host>")?;
        }
        self.put("\n</server-data>\n")?;
        self.file
            .flush()
            .map_err(|cause| MoveError::file(self.path, cause))?;
        self.list_other_owners(&hosts)?;
        Ok(self.moved)
    }

    fn write_user(&mut self, account: &BareAddress) -> Result<(), MoveError> {
        let (users, name) = (
            self.storage.users(account),
            account.local().unwrap_or_default(),
        );
        let place = format_args!("of {account}");
        self.put("\n")?;
        self.start(&Element::new("user", NS).with_attr("name", name))?;
        // A server that keeps one set takes the first, and every server has SHA-1.
        let mut keys = users.all_keys(name)?;
        keys.sort_by_key(|it| it.hash() != ScramHash::Sha1);
        keys.iter().try_for_each(|it| {
            self.element(&credentials::write(it, self.options.is_for_ejabberd))
        })?;

        let mut parts = AccountExport::new(Arc::new(self.storage.clone()), account.clone())?;
        let mut open = None;
        for part in &mut parts {
            let part = part?;
            if self.options.is_for_ejabberd
                && let Some(what) = unread_by_ejabberd(&part)
            {
                self.moved
                    .leave_out(format!("{what}, which ejabberd does not import"), place);
                continue;
            }
            let parent = match part.name() {
                _ if part.is("message", NS_CLIENT) => Some(("offline-messages", NS)),
                "result" => Some(("archive", NS_ARCHIVE)),
                _ => None,
            };
            if parent != open {
                self.end(std::mem::replace(&mut open, parent))?;
                parent
                    .into_iter()
                    .try_for_each(|(name, ns)| self.start(&Element::new(name, ns)))?;
            }
            self.element(&part)?;
        }
        self.end(open)?;
        self.put("\n</user>")?;

        parts
            .left_out()
            .iter()
            .for_each(|it| self.moved.leave_out(it, place));
        if !users.roles_of(name)?.is_empty() {
            self.moved.leave_out("a user's roles", place);
        }
        if users
            .details(name)?
            .is_some_and(|it| it != UserDetails::new())
        {
            self.moved
                .leave_out("a user's details in the directory", place);
        }
        self.moved.count(account);
        Ok(())
    }

    /// XEP-0227 is for users alone.
    fn list_other_owners(
        &mut self,
        hosts: &BTreeMap<BareAddress, BTreeSet<String>>,
    ) -> Result<(), StoreError> {
        self.storage.0.read(|db| {
            let mut query = db.prepare(
                "SELECT owner FROM records WHERE key != ?1 UNION SELECT owner FROM archives",
            )?;
            for owner in query.query_map([crate::server::users::IMPORTED.as_bytes()], |row| {
                row.get::<_, String>(0)
            })? {
                let Ok(owner) = owner?.parse::<BareAddress>() else {
                    continue;
                };
                let what = match (hosts.get(&owner.to_domain()), owner.local()) {
                    (Some(names), Some(name)) if names.contains(name) => continue,
                    (Some(_), Some(_)) => "the data of an account that has no user".into(),
                    (Some(_), None) => "a domain's own data, such as invitations".into(),
                    (None, _) => format!("the data of {}, which has no users", owner.domain()),
                };
                self.moved.leave_out(what, format_args!("of {owner}"));
            }
            Ok(())
        })
    }

    /// Writes the start tag of an element that has no content.
    fn start(&mut self, element: &Element) -> Result<(), MoveError> {
        let mut tag = written(element)?;
        tag.remove(tag.len() - "/>".len());
        self.put(tag)
    }

    fn end(&mut self, element: Option<(&str, &str)>) -> Result<(), MoveError> {
        element.map_or(Ok(()), |(name, _)| self.put(format!("</{name}>")))
    }

    fn element(&mut self, element: &Element) -> Result<(), MoveError> {
        // ejabberd fails on white space among offline messages.
        if !self.options.is_for_ejabberd {
            self.put("\n")?;
        }
        self.put(written(element)?)
    }

    fn put(&mut self, text: impl AsRef<[u8]>) -> Result<(), MoveError> {
        let done = self.file.write_all(text.as_ref());
        done.map_err(|cause| MoveError::file(self.path, cause))
    }
}

fn unread_by_ejabberd(part: &Element) -> Option<&'static str> {
    match part.name() {
        "pubsub" => Some("personal eventing"),
        "result" => Some("an archived message"),
        "prefs" => Some("an archive's preferences"),
        _ => None,
    }
}

fn written(element: &Element) -> Result<Vec<u8>, StoreError> {
    let mut bytes = Vec::new();
    element
        .write(&mut bytes, NS)
        .map_err(|error| StoreError::Unreadable(error.to_string()))?;
    Ok(bytes)
}
