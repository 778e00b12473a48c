use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::{AnyModule, Context, route};
use crate::stanza::{Condition, IqKind};
use crate::xml::Element;
use crate::{Address, BareAddress, Iq};

/// A get or a set that a [`Module`](super::Module) answers.
#[derive(Debug)]
pub struct Request {
    pub(crate) account: BareAddress,
    pub(crate) from: Address,
    pub(crate) iq: Iq,
    is_answered: AtomicBool,
}

impl Request {
    /// One that the server makes for an account, and that gets no answer.
    pub(crate) fn answered(account: &BareAddress, iq: Iq) -> Self {
        Self {
            account: account.clone(),
            from: account.into(),
            iq,
            is_answered: true.into(),
        }
    }

    /// The account or the domain that it is for.
    pub fn recipient(&self) -> &BareAddress {
        &self.account
    }

    /// Who asks. It can be anybody who can reach the server.
    pub fn sender(&self) -> &Address {
        &self.from
    }

    /// The whole stanza.
    pub fn iq(&self) -> &Iq {
        &self.iq
    }

    /// Whether it is a set.
    pub fn is_set(&self) -> bool {
        self.iq.kind() == IqKind::Set
    }

    /// Whether a user asks their own account.
    pub fn is_own(&self) -> bool {
        self.from.bare_str() == self.account.as_str()
    }

    /// Sends a result with this payload, unless there has been an answer.
    pub fn answer(&self, cx: &mut Context, payload: impl Into<Element>) {
        let result = self.iq.result().with_child(payload);
        match result.element().write(&mut Vec::new(), "") {
            Ok(()) => self.reply(cx, result),
            Err(error) => {
                tracing::error!(%error, "a module's answer");
                self.reply(cx, self.iq.error_reply(Condition::InternalServerError));
            }
        }
    }

    /// Sends an empty result now, ahead of what the handler sends next.
    pub fn done(&self, cx: &mut Context) {
        self.reply(cx, self.iq.result());
    }

    /// Like [`answer`](Self::answer), behind the stanzas that were routed to the sender before.
    pub(crate) fn answer_in_order(&self, cx: &mut Context, payload: impl Into<Element>) {
        if !self.is_answered.swap(true, Relaxed) {
            cx.route(self.iq.result().with_child(payload));
        }
    }

    pub(crate) fn require_own(&self) -> Result<(), Condition> {
        self.is_own().then_some(()).ok_or(Condition::Forbidden)
    }

    fn reply(&self, cx: &mut Context, reply: Iq) {
        if !self.is_answered.swap(true, Relaxed) {
            route::reply(cx, reply.into());
        }
    }
}

/// Has `module` answer, and sees to it that there is exactly one answer.
pub(super) fn serve(cx: &mut Context, module: Arc<dyn AnyModule>, account: BareAddress, iq: Iq) {
    let Some(from) = iq.sender().cloned() else {
        return;
    };
    let request = Request {
        account,
        from,
        iq,
        is_answered: false.into(),
    };
    cx.spawn(async move |cx| {
        let outcome = cx.slot().supervise(module.answer(cx, &request)).await;
        match outcome.unwrap_or(Err(Condition::InternalServerError.into())) {
            Ok(()) => request.done(cx),
            Err(error) => {
                let reply = request.iq.error_reply(error);
                route::count_bounce(cx);
                request.reply(cx, reply);
            }
        }
    });
}
