use super::operations::contact_in;
use super::{NODE, NODE_CONTACTS, VCard};
use crate::dispatch::{Context, Extension, ExtensionEvent};
use crate::ext::pubsub::{self, Notifications};
use crate::stanza::BareAddress;

/// Asks for changes to vCards by way of our caps, and reports them as [`Event`]s. It keeps none.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct VCards;

impl VCards {
    /// The extension.
    pub fn new() -> Self {
        Self
    }
}

impl Extension for VCards {
    fn features(&self) -> &[&'static str] {
        &[super::NS]
    }

    fn handle_start(&mut self, cx: &mut Context) {
        Notifications::follow(cx, NODE);
        Notifications::follow_private(cx, NODE_CONTACTS);
    }

    fn handle_event(&mut self, cx: &mut Context, event: ExtensionEvent) -> Option<ExtensionEvent> {
        if let Some(news) = event.get().and_then(Event::read) {
            cx.emit(news);
        }
        Some(event)
    }
}

/// News of vCards.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// An account, perhaps ours, has changed or removed its vCard. Servers repeat the last change
    /// when we come online.
    #[non_exhaustive]
    Changed {
        /// The account.
        owner: BareAddress,
        /// The vCard, if it came along. Otherwise [`Fetch`](super::Fetch) says what there is now.
        card: Option<VCard>,
    },
    /// A device of ours has saved or removed the user's vCard about someone.
    #[non_exhaustive]
    ContactChanged {
        /// Who it is about.
        contact: BareAddress,
        /// The vCard, unless it was removed.
        card: Option<VCard>,
    },
}

impl Event {
    fn read(news: &pubsub::Event) -> Option<Self> {
        use pubsub::Event::{Published, Retracted};

        // Notifications about the private node are believed from our own account alone.
        let (contact, card) = match news {
            Published { node, item, .. } if node == NODE_CONTACTS => {
                contact_in(item).map(|(contact, card)| (contact, Some(card)))?
            }
            Retracted { node, id, .. } if node == NODE_CONTACTS => (id.parse().ok()?, None),
            Published {
                service,
                node,
                item,
                ..
            } if node == NODE => {
                let (owner, card) = (service.clone(), item.get().ok().flatten());
                return Some(Self::Changed { owner, card });
            }
            _ => {
                let (owner, card) = news.current(NODE)?;
                let owner = owner.clone();
                return Some(Self::Changed { owner, card });
            }
        };
        Some(Self::ContactChanged { contact, card })
    }
}
