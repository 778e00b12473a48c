//! vCards (XEP-0054): the record `vcard`, or else what the user manager makes. Anyone may read one.

use crate::BareAddress;
use crate::ext::vcard::NS;
use crate::server::Context;
use crate::server::Request;
use crate::server::modules::Handled;
use crate::server::storage::{Store, encode};
use crate::server::{Capability, Change};
use crate::server::{Declaration, Module};
use crate::stanza::{Condition, StanzaError};
use crate::xml::Element;

pub(super) struct VCards;

impl Module for VCards {
    fn declare(&self, declaration: &mut Declaration<'_>) {
        declaration.answer_for_accounts(NS).advertise(NS);
    }

    async fn handle_request(&self, cx: &mut Context, request: &Request) -> Handled {
        let account = request.account.clone();
        let card = request.iq.child("vCard", NS).ok_or(Condition::BadRequest)?;
        let domain = cx.domain(account.domain()).cloned();
        let domain = domain.ok_or(Condition::ServiceUnavailable)?;
        let is_fixed = domain.capabilities.has(Capability::FixedVCards);
        if request.is_set() {
            request.require_own()?;
            if is_fixed {
                let error = StanzaError::new(Condition::NotAllowed);
                return Err(error.with_text("vCards come from the directory"));
            }
            let change = Change::put(account, KEY, encode(&card.into())?);
            return Ok(cx.commit(&request.account, vec![change]).await?);
        }
        let card = read(cx, &account).await?;
        // Others cannot tell a user without a card from no user.
        let blank = request.is_own().then(|| Element::new("vCard", NS));
        request.answer(cx, card.or(blank).ok_or(Condition::ServiceUnavailable)?);
        Ok(())
    }
}

pub(super) async fn read(
    cx: &mut Context,
    owner: &BareAddress,
) -> Result<Option<Element>, StanzaError> {
    let (account, domain) = (
        owner.clone(),
        cx.domain(owner.domain())
            .ok_or(Condition::ServiceUnavailable)?
            .clone(),
    );
    let is_fixed = domain.capabilities.has(Capability::FixedVCards);
    let is_made = domain.capabilities.has(Capability::VCards) && !cx.is_anonymous(account.as_str());
    let read = move |store: &Store| {
        if !is_fixed && let Some(card) = store.element(&account, KEY)? {
            return Ok(Some(card));
        }
        let user = account.local().filter(|_| is_made);
        let card = user.map_or(Ok(None), |user| domain.users.vcard(user))?;
        // A card that XML cannot carry would leave the request without an answer.
        card.as_ref().map(encode).transpose()?;
        Ok(card.filter(|card| card.children().next().is_some()))
    };
    Ok(cx.read_with(owner.as_str(), read).await?)
}

pub(super) const KEY: &str = "vcard";
