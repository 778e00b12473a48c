//! Private XML storage (XEP-0049). Each element is a record, `private/NAME NAMESPACE`.

use std::collections::BTreeMap;

use super::over_quota;
use crate::ext::private::{NS, Storage};
use crate::server::Context;
use crate::server::Request;
use crate::server::modules::Handled;
use crate::server::storage::{Store, encode};
use crate::server::{Change, Scan};
use crate::server::{Declaration, Module};
use crate::stanza::{self, Condition};
use crate::xml::Element;

pub(super) struct Private;

impl Module for Private {
    fn declare(&self, declaration: &mut Declaration<'_>) {
        declaration.answer_for_accounts(NS).advertise(NS);
    }

    async fn handle_request(&self, cx: &mut Context, request: &Request) -> Handled {
        request.require_own()?;
        let storage: Storage = request.iq.require()?;
        let elements = storage.elements();
        let is_unfit =
            |it: &Element| ["", NS, stanza::NS].contains(&it.ns()) || key(it).len() > MAX_KEY;
        match elements {
            [] => Err(Condition::NotAcceptable.into()),
            _ if elements.iter().any(is_unfit) => Err(Condition::NotAcceptable.into()),
            _ if request.is_set() => set(cx, request, elements).await,
            [wanted] => {
                let (owner, key) = (request.account.clone(), key(wanted));
                let read = move |store: &Store| store.element(owner, &key);
                let stored = cx.read_with(request.account.as_str(), read).await?;
                let empty = || Element::new(wanted.name(), wanted.ns());
                request.answer(cx, Storage::new([stored.unwrap_or_else(empty)]));
                Ok(())
            }
            _ => Err(Condition::BadRequest.into()),
        }
    }
}

pub(super) async fn set(cx: &mut Context, request: &Request, elements: &[Element]) -> Handled {
    let mut new = BTreeMap::new();
    for element in elements {
        new.insert(key(element), encode(element)?);
    }
    // Other sessions wait meanwhile, so that they cannot share out the same room.
    let (account, _lock) = (&request.account, cx.lock(&request.account));
    let old = cx.read(Scan::prefix(account, PREFIX)).await?;
    let kept = old.iter().filter(|it| !new.contains_key(it.key()));
    let kept: usize = kept.map(|it| it.key().len() + it.value().len()).sum();
    let added: usize = new.iter().map(|(key, value)| key.len() + value.len()).sum();
    if kept + added > cx.quotas(account).private_bytes {
        return Err(over_quota("the private storage"));
    }
    let changes = new
        .into_iter()
        .map(|(key, value)| Change::put(account, key, value));
    Ok(cx.commit(account, changes.collect()).await?)
}

pub(super) fn key(element: &Element) -> String {
    format!("{PREFIX}{} {}", element.name(), element.ns())
}

pub(super) const PREFIX: &str = "private/";
const MAX_KEY: usize = 1023;
