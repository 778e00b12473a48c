//! Which messages are worth keeping.

use crate::ext::carbons::Carbon;
use crate::ext::hints::{self, Hint};
use crate::ext::{chat_states, delay, ids, mam};
use crate::stanza::{MessageKind, Payload as _};
use crate::{BareAddress, Message, Stanza};

pub(crate) fn is_storable(account: &BareAddress, stanza: &Stanza) -> bool {
    account.local().is_some() && matches!(stanza, Stanza::Message(it) if is_worth_storing(it))
}

pub(crate) fn is_worth_storing(message: &Message) -> bool {
    matches!(message.kind(), MessageKind::Chat | MessageKind::Normal)
        && !Hint::NoStore.is_in(message)
        && !is_chat_state(message)
        && !is_copy(message)
}

/// Whether it says no more than that someone is typing, or the like.
pub(crate) fn is_chat_state(message: &Message) -> bool {
    let mut content = message.element().children().filter(|child| {
        !matches!(child.ns(), hints::NS | delay::NS | ids::NS) && child.name() != "thread"
    });
    let state = content.next().map(|child| child.ns());
    state == Some(chat_states::NS) && content.next().is_none() && !Hint::Store.is_in(message)
}

/// Whether `message` is a copy for one session, which an account's server or an archive made.
pub(crate) fn is_copy(message: &Message) -> bool {
    let Some(from) = message.sender().filter(|it| it.is_bare()) else {
        return false;
    };
    let is_own = (message.recipient()).is_none_or(|to| to.bare_str() == from.as_str());
    (message.element().children())
        .any(|it| is_own && Carbon::matches(it) || it.is("result", mam::NS))
}
