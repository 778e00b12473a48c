use crate::ext::forms::{Form, FormKind};
use crate::stanza::{BareAddress, Message, MessageKind};

/// Someone's request to become a member, which a room puts to us as its admin.
///
/// To ask a room ourselves, use [`register::FetchForm`](crate::ext::register::FetchForm) and
/// [`register::Submit`](crate::ext::register::Submit).
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct RegistrationRequest {
    room: BareAddress,
    form: Box<Form>,
}

impl RegistrationRequest {
    /// The room.
    pub fn room(&self) -> &BareAddress {
        &self.room
    }

    /// The nickname that they want reserved.
    pub fn nickname(&self) -> Option<&str> {
        self.form.value("muc#register_roomnick")
    }

    /// All that they told the room.
    pub fn form(&self) -> &Form {
        &self.form
    }

    /// The message that lets them register.
    #[must_use = "this is a message, and has to be sent"]
    pub fn approve(&self) -> Message {
        self.answer(true)
    }

    /// The message that refuses them.
    #[must_use = "this is a message, and has to be sent"]
    pub fn deny(&self) -> Message {
        self.answer(false)
    }

    pub(super) fn read(room: &BareAddress, message: &Message) -> Option<Self> {
        let form: Form = message.get().ok()??;
        (form.kind() == FormKind::Form && form.form_type() == Some(FORM_TYPE)).then(|| Self {
            room: room.clone(),
            form: Box::new(form),
        })
    }

    /// The form goes back whole, since nothing else tells the room whose request it was.
    fn answer(&self, is_allowed: bool) -> Message {
        let form = self.form.to_submission();
        Message::new(MessageKind::Normal)
            .with_recipient(&self.room)
            .with_child(form.with_value("muc#register_allow", is_allowed))
    }
}

const FORM_TYPE: &str = "http://jabber.org/protocol/muc#register";
