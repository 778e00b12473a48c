use super::wire::{Direct, Mediation, User};
use super::{Join, Rooms};
use crate::Secret;
use crate::dispatch::{Error, Operation, Session};
use crate::stanza::{Address, BareAddress, Message, MessageKind};

/// Invites someone to a room. It ends when our server has the invitation: a room that refuses to
/// pass one on says so later, in an error message.
#[derive(Clone, Debug)]
pub struct Invite {
    guest: Address,
    content: Direct,
    is_direct: bool,
}

impl Invite {
    /// Has the room pass the invitation on. It adds its password, and a members-only room makes
    /// the guest a member.
    pub fn mediated(room: impl Into<BareAddress>, guest: impl Into<Address>) -> Self {
        Self {
            guest: guest.into(),
            content: Direct::new(room),
            is_direct: false,
        }
    }

    /// Writes to the guest (XEP-0249), which also reaches one who blocks strangers. It holds the
    /// password that we joined with, and makes nobody a member.
    pub fn direct(room: impl Into<BareAddress>, guest: impl Into<Address>) -> Self {
        Self {
            is_direct: true,
            ..Self::mediated(room, guest)
        }
    }

    /// Says why to come.
    pub fn with_reason(mut self, reason: impl Into<String>) -> Self {
        self.content.reason = Some(reason.into());
        self
    }

    /// Gives the room's password in a direct invitation.
    pub fn with_password(mut self, password: impl Into<Secret>) -> Self {
        self.content.password = Some(password.into());
        self
    }

    /// Says that the room continues the one-to-one chat with this thread.
    pub fn with_thread(mut self, thread: impl Into<String>) -> Self {
        self.content.thread = Some(thread.into());
        self
    }
}

impl Operation for Invite {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let (mut content, message) = (self.content, Message::new(MessageKind::Normal));
        let message = if self.is_direct {
            let known = session.with(|cx| cx.extension::<Rooms>()?.password(cx, &content.room));
            content.password = content.password.or(known);
            message.with_recipient(self.guest).with_child(content)
        } else {
            let invitation = Mediation {
                reason: content.reason,
                thread: content.thread,
                ..Mediation::to(self.guest)
            };
            let user = User::new().with_invitation(invitation);
            message.with_recipient(content.room).with_child(user)
        };
        Ok(session.send(message).await?)
    }
}

/// An invitation to us. Anyone can send one, to any room.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Invitation {
    inviter: Option<Address>,
    content: Direct,
    is_direct: bool,
}

impl Invitation {
    /// The room.
    pub fn room(&self) -> &BareAddress {
        self.content.room()
    }

    /// Who invites. Unless the invitation is direct, this is only the word of the room, which
    /// anyone can pose as.
    pub fn inviter(&self) -> Option<&Address> {
        self.inviter.as_ref()
    }

    /// Whether it came from the inviter, and not through the room.
    pub fn is_direct(&self) -> bool {
        self.is_direct
    }

    /// Why to come.
    pub fn reason(&self) -> Option<&str> {
        self.content.reason()
    }

    /// The room's password.
    pub fn password(&self) -> Option<&Secret> {
        self.content.password()
    }

    /// The thread of the one-to-one chat that the room continues.
    pub fn thread(&self) -> Option<&str> {
        self.content.thread()
    }

    /// The operation that takes the invitation up.
    #[must_use = "this is an operation, and has to be run"]
    pub fn accept(&self, nickname: impl Into<String>) -> Join {
        let join = Join::new(self.room(), nickname);
        self.password()
            .cloned()
            .into_iter()
            .fold(join, Join::with_password)
    }

    /// The operation that turns it down.
    #[must_use = "this is an operation, and has to be run"]
    pub fn decline(&self) -> Decline {
        let inviter = self.inviter.clone().filter(|_| !self.is_direct);
        Decline(self.room().clone(), inviter.map(Mediation::to))
    }

    /// Finds one in a message, such as a carbon copy or an entry of the archive.
    pub fn find(message: &Message) -> Option<Self> {
        if matches!(message.kind(), MessageKind::Error | MessageKind::GroupChat) {
            return None;
        }
        Self::mediated(message).or_else(|| {
            Some(Self {
                content: message.get().ok()??,
                inviter: message.sender().cloned(),
                is_direct: true,
            })
        })
    }

    fn mediated(message: &Message) -> Option<Self> {
        let room = message.sender().filter(|sender| sender.is_bare())?;
        let user: User = message.get().ok()??;
        let invitation = user.invitations().first()?.clone();
        Some(Self {
            inviter: invitation.sender,
            content: Direct {
                room: room.to_bare(),
                password: user.password().cloned(),
                reason: invitation.reason,
                thread: invitation.thread,
            },
            is_direct: false,
        })
    }
}

/// Turns an invitation down. A direct one is declined in silence, so nothing is sent for it.
#[derive(Clone, Debug)]
pub struct Decline(BareAddress, Option<Mediation>);

impl Decline {
    /// Has `room` tell `inviter` that we will not come.
    pub fn new(room: impl Into<BareAddress>, inviter: impl Into<Address>) -> Self {
        Self(room.into(), Some(Mediation::to(inviter)))
    }

    /// Says why.
    pub fn with_reason(self, reason: impl Into<String>) -> Self {
        Self(self.0, self.1.map(|it| it.with_reason(reason)))
    }
}

impl Operation for Decline {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let Some(decline) = self.1 else { return Ok(()) };
        let message = Message::new(MessageKind::Normal)
            .with_recipient(self.0)
            .with_child(User::new().with_decline(decline));
        Ok(session.send(message).await?)
    }
}
