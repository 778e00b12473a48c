//! Which messages are worth keeping.

use crate::ext::carbons::Carbon;
use crate::ext::hints::{self, Hint};
use crate::ext::{chat_states, delay, ids};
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

/// Whether `message` is a copy that an account's server made.
pub(crate) fn is_copy(message: &Message) -> bool {
    let account = message.recipient().map(|to| to.bare_str());
    (message.sender())
        .is_some_and(|from| account.is_none_or(|it| it == from.as_str()) && from.is_bare())
        && message.element().children().any(Carbon::matches)
}
