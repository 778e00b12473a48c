use super::{Role, SetRole};
use crate::dispatch::{Error, Operation, Session};
use crate::ext::forms::{Field, FieldKind, Form, FormKind};
use crate::stanza::{Address, BareAddress, Message, MessageKind};

/// Asks the moderators for voice. It ends when our server has the request; if voice is given,
/// [`Event::Changed`](super::Event::Changed) tells.
#[derive(Clone, Debug)]
pub struct RequestVoice(BareAddress);

impl RequestVoice {
    /// Asks in `room`.
    pub fn new(room: impl Into<BareAddress>) -> Self {
        Self(room.into())
    }
}

impl Operation for RequestVoice {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let role = Field::new("muc#role", FieldKind::ListSingle);
        let form =
            Form::submission(FORM_TYPE).with_field(role.with_value(Role::Participant.name()));
        let message = Message::new(MessageKind::Normal).with_recipient(self.0);
        Ok(session.send(message.with_child(form)).await?)
    }
}

/// A visitor's request for voice. To refuse it, do nothing.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct VoiceRequest {
    room: BareAddress,
    nickname: String,
    real_address: Option<Address>,
}

impl VoiceRequest {
    /// The room.
    pub fn room(&self) -> &BareAddress {
        &self.room
    }

    /// The visitor's nickname.
    pub fn nickname(&self) -> &str {
        &self.nickname
    }

    /// Who the visitor is outside the room.
    pub fn real_address(&self) -> Option<&Address> {
        self.real_address.as_ref()
    }

    /// The operation that gives voice. Unlike the form that the room offers, it gets an answer.
    #[must_use = "this is an operation, and has to be run"]
    pub fn grant(&self) -> SetRole {
        SetRole::new(&self.room, &self.nickname, Role::Participant)
    }

    pub(super) fn read(room: &BareAddress, message: &Message) -> Option<Self> {
        let form: Form = message.get().ok()??;
        if form.kind() != FormKind::Form || form.form_type() != Some(FORM_TYPE) {
            return None;
        }
        Some(Self {
            room: room.clone(),
            nickname: form.value("muc#roomnick")?.into(),
            real_address: form.parse("muc#jid").unwrap_or_default(),
        })
    }
}

const FORM_TYPE: &str = "http://jabber.org/protocol/muc#request";
