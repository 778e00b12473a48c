use crate::ext::forms::{Form, FormKind};
use crate::stanza::{Address, BareAddress, Message, MessageKind};

/// A subscription that waits for our decision.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Application {
    service: BareAddress,
    node: String,
    subscriber: Address,
    id: Option<String>,
    message_id: Option<String>,
}

impl Application {
    /// The service or account.
    pub fn service(&self) -> &BareAddress {
        &self.service
    }

    /// The node's name.
    pub fn node(&self) -> &str {
        &self.node
    }

    /// Who wants to subscribe.
    pub fn subscriber(&self) -> &Address {
        &self.subscriber
    }

    /// The message to send to let them.
    #[must_use = "this is a message, and has to be sent"]
    pub fn accept(&self) -> Message {
        self.answer(true)
    }

    /// The message to send to turn them down.
    #[must_use = "this is a message, and has to be sent"]
    pub fn refuse(&self) -> Message {
        self.answer(false)
    }

    pub(super) fn read(service: BareAddress, message: &Message) -> Option<Self> {
        let form: Form = message.get().ok()??;
        if form.kind() != FormKind::Form || form.form_type() != Some(AUTHORIZATION) {
            return None;
        }
        Some(Self {
            service,
            node: form.value("pubsub#node")?.into(),
            subscriber: form.parse("pubsub#subscriber_jid").ok()??,
            id: form.value("pubsub#subid").map(Into::into),
            message_id: message.id().map(Into::into),
        })
    }

    fn answer(&self, allow: bool) -> Message {
        let mut form = Form::submission(AUTHORIZATION)
            .with_value("pubsub#node", &self.node)
            .with_value("pubsub#subscriber_jid", &self.subscriber)
            .with_value("pubsub#allow", allow);
        if let Some(id) = &self.id {
            form = form.with_value("pubsub#subid", id);
        }
        let mut message = Message::new(MessageKind::Normal).with_recipient(&self.service);
        if let Some(id) = &self.message_id {
            message.set_id(id);
        }
        message.with_child(form)
    }
}

const AUTHORIZATION: &str = "http://jabber.org/protocol/pubsub#subscribe_authorization";
