//! What an account says about itself (XEP-0030). Strangers get what they would if it did not exist.

use super::contacts::Contacts;
use super::{Handled, pep};
use crate::Stanza;
use crate::ext::disco::{Identity, Info, Items, NS_INFO, NS_ITEMS, Query};
use crate::ext::{self, last_activity};
use crate::server::{Context, Declaration, Module, Request, Verdict};
use crate::stanza::{Condition, IqKind};

pub(super) struct Discovery;

impl Module for Discovery {
    fn declare(&self, declaration: &mut Declaration<'_>) {
        declaration
            .answer_for_accounts(NS_INFO)
            .answer_for_accounts(NS_ITEMS);
    }

    fn handle_misaddressed(&self, cx: &mut Context, stanza: &Stanza) -> Verdict {
        if let Stanza::Iq(iq) = stanza
            && iq
                .asks(IqKind::Get, "query", NS_ITEMS)
                .is_some_and(|it| it.attr("node").is_none())
            && iq.recipient().is_some_and(|to| to.is_bare())
            && cx.send(iq.result().with_child(Items::new())).is_ok()
        {
            return Verdict::Taken;
        }
        Verdict::Pass
    }

    async fn handle_request(&self, cx: &mut Context, request: &Request) -> Handled {
        let query = Query::of(&request.iq).ok_or(Condition::BadRequest)?;
        let account = &request.account;
        if request.iq.child("query", NS_ITEMS).is_some() {
            let items = pep::list(cx, request, query.node())?;
            request.answer(cx, items);
            return Ok(());
        }
        if let Some(node) = query.node() {
            let info = pep::describe(cx, request, node)?;
            request.answer(cx, info);
            return Ok(());
        }
        if !Contacts::lets_see(cx, account, &request.from) {
            return Err(Condition::ServiceUnavailable.into());
        }
        let kind = match cx.is_anonymous(account.as_str()) {
            true => "anonymous",
            false => "registered",
        };
        let info = Info::new()
            .with_identity(Identity::new("account", kind))
            .with_features([NS_INFO, NS_ITEMS, ext::vcard::NS, last_activity::NS])
            .with_features(cx.account_features(account.domain()).iter().copied());
        request.answer(cx, pep::advertise(info));
        Ok(())
    }
}
