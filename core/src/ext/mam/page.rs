//! Running a query, which gives one page.

use super::{Archived, Archives, Fin, NS_EXTENDED, Query, addressed};
use crate::dispatch::path::Decrypt;
use crate::dispatch::{Error, Operation, Session};
use crate::ext::disco::Supports;
use crate::ext::paging::Summary;
use crate::stanza::{BareAddress, Iq};

/// The entries that one [`Query`] gave, oldest first unless it was flipped.
#[derive(Clone, Debug)]
pub struct Page {
    entries: Vec<Archived>,
    fin: Fin,
    next: Option<Query>,
}

impl Page {
    /// The entries.
    pub fn entries(&self) -> &[Archived] {
        &self.entries
    }

    /// The query for the following page in the same direction, unless this is the last.
    pub fn next(&self) -> Option<Query> {
        self.next.clone()
    }

    /// How many entries match in all, if the archive says. It may be an estimate.
    pub fn count(&self) -> Option<usize> {
        self.fin.summary().count()
    }

    /// Whether the same query will give the same entries later.
    pub fn is_stable(&self) -> bool {
        self.fin.is_stable()
    }
}

impl IntoIterator for Page {
    type Item = Archived;
    type IntoIter = std::vec::IntoIter<Archived>;

    fn into_iter(self) -> Self::IntoIter {
        self.entries.into_iter()
    }
}

impl Operation for Query {
    type Output = Page;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Page, Error> {
        let page = self.fetch(session).await?;
        session.with(|cx| page.entries.iter().for_each(|entry| entry.hand_over(cx)));
        Ok(page)
    }
}

impl Query {
    /// Gives a page whose keys are kept until its entries are handed over.
    pub(crate) async fn fetch(self, session: &mut Session) -> Result<Page, Error> {
        let archive = self.archive().cloned();
        let archive = archive.unwrap_or_else(|| session.address().to_bare());
        if self.is_extended() {
            require_extended(session, &archive).await?;
        }
        let id = session.with_extension(|it: &mut Archives, cx| it.open(cx, archive))?;
        let request = Iq::new_set(self.clone().with_id(id.to_string()));
        let reply = session.request(addressed(request, self.archive())).await;
        let (entries, hooks) =
            session.with_extension(|it: &mut Archives, _| (it.close(&id), it.hooks.clone()))?;
        let fin: Fin = reply?.require()?;
        let mut entries = entries?;
        let next = self.following(&fin, &entries);
        decrypt(session, &mut entries).await?;
        for hook in hooks {
            hook.handle_page(session, &mut entries).await?;
        }
        Ok(Page { entries, fin, next })
    }

    fn following(self, fin: &Fin, entries: &[Archived]) -> Option<Self> {
        if fin.is_complete() {
            return None;
        }
        // Archives differ on which end of a flipped page is its first.
        let ends = entries.first().zip(entries.last());
        let summary = match ends.map(|(first, last)| (first.id(), last.id())) {
            Some((newest, oldest)) if self.is_flipped() => Summary::new().with_ends(oldest, newest),
            Some((oldest, newest)) if fin.summary().last().is_none() => {
                Summary::new().with_ends(oldest, newest)
            }
            _ => fin.summary().clone(),
        };
        let page = self.page().next(&summary)?;
        Some(self.with_page(page))
    }
}

async fn decrypt(session: &mut Session, entries: &mut [Archived]) -> Result<(), Error> {
    let (entries, arrivals): (Vec<_>, Vec<_>) = session.with(|cx| {
        let encrypted = entries.iter_mut().filter_map(|entry| {
            entry.message().filter(|it| cx.is_encrypted(it))?;
            let arrival = entry.to_arrival(cx)?;
            // This lacks the body, which is a notice for other clients, or a forgery.
            entry.message = Some(arrival.message().clone());
            Some((entry, arrival))
        });
        encrypted.unzip()
    });
    let opened = session.run(Decrypt::new(arrivals)).await?;
    for (entry, arrival) in entries.into_iter().zip(opened) {
        entry.opened = Some(Box::new(arrival));
    }
    Ok(())
}

pub(super) async fn require_extended(
    session: &mut Session,
    archive: &BareAddress,
) -> Result<(), Error> {
    match session.run(Supports::new(archive, NS_EXTENDED)).await? {
        true => Ok(()),
        false => Err(Error::Unsupported(NS_EXTENDED)),
    }
}
