//! What an owner can set.

use std::collections::BTreeSet;

use crate::Secret;
use crate::ext::forms::{Field, FieldKind, Form, FormKind};
use crate::ext::muc::Role;
use crate::stanza::{Condition, StanzaError, parse_bool};

#[derive(Clone, PartialEq)]
pub(super) struct Config {
    pub(super) name: String,
    pub(super) description: String,
    pub(super) lang: String,
    pub(super) is_persistent: bool,
    pub(super) is_public: bool,
    pub(super) is_members_only: bool,
    pub(super) is_moderated: bool,
    pub(super) is_non_anonymous: bool,
    pub(super) is_archived: bool,
    pub(super) has_open_subject: bool,
    /// Whether members may invite to a room that is for members only.
    pub(super) allows_invitations: bool,
    pub(super) password: Option<Secret>,
    /// The lowest role that may send private messages, or `Role::None` for nobody.
    pub(super) private_messages: Role,
    /// Whose presence the others are sent.
    pub(super) shown_roles: Vec<Role>,
    pub(super) max_occupants: Option<usize>,
    pub(super) history: usize,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            name: String::new(),
            description: String::new(),
            lang: String::new(),
            is_persistent: false,
            is_public: false,
            is_members_only: false,
            is_moderated: false,
            is_non_anonymous: false,
            is_archived: true,
            has_open_subject: false,
            allows_invitations: false,
            password: None,
            private_messages: Role::Visitor,
            shown_roles: ROLES.into(),
            max_occupants: None,
            history: 20,
        }
    }
}

impl Config {
    /// With the fields of `form` that we know.
    pub(super) fn with(&self, form: &Form) -> Result<Self, StanzaError> {
        let mut new = self.clone();
        for field in form.fields() {
            let var = field.var().unwrap_or_default();
            let text = field.value().unwrap_or_default();
            new.set(
                var.strip_prefix(PREFIX).unwrap_or(var),
                text,
                field.values(),
            )
            .ok_or_else(|| {
                StanzaError::new(Condition::NotAcceptable)
                    .with_text(format!("{var} cannot have this value"))
            })?;
        }
        match form.flag("muc#roomconfig_passwordprotectedroom") {
            Some(false) if self.password.is_some() && new.password == self.password => {
                new.password = None
            }
            Some(true) if new.password.is_none() => {
                return Err(
                    StanzaError::new(Condition::NotAcceptable).with_text("a password is missing")
                );
            }
            _ => {}
        }
        Ok(new)
    }

    fn set(&mut self, name: &str, text: &str, values: &[String]) -> Option<()> {
        let flag = || parse_bool(text).or(text.is_empty().then_some(false));
        let short = || (text.len() <= MAX_TEXT).then(|| text.to_owned());
        match name {
            "roomname" => self.name = short()?,
            "roomdesc" => self.description = short()?,
            "lang" => self.lang = short()?,
            "persistentroom" => self.is_persistent = flag()?,
            "publicroom" => self.is_public = flag()?,
            "membersonly" => self.is_members_only = flag()?,
            "moderatedroom" => self.is_moderated = flag()?,
            "enablearchiving" | "mam" => self.is_archived = flag()?,
            "changesubject" => self.has_open_subject = flag()?,
            "allowinvites" => self.allows_invitations = flag()?,
            "whois" => self.is_non_anonymous = WHOIS.iter().position(|it| *it == text)? == 1,
            "roomsecret" => {
                self.password = Some(short()?).filter(|it| !it.is_empty()).map(Into::into)
            }
            "allowpm" => self.private_messages = PRIVATE_MESSAGES.iter().find(|it| it.0 == text)?.1,
            "presencebroadcast" => {
                self.shown_roles = ROLES
                    .into_iter()
                    .filter(|role| values.iter().any(|it| it == role.name()))
                    .collect();
            }
            "maxusers" if matches!(text, "" | "none") => self.max_occupants = None,
            "maxusers" => self.max_occupants = Some(text.parse().ok()?),
            "muc#maxhistoryfetch" => self.history = text.parse::<usize>().ok()?.min(MAX_HISTORY),
            _ => {}
        }
        Some(())
    }

    pub(super) fn to_form(&self) -> Form {
        use FieldKind::{Boolean, ListMulti, ListSingle, TextPrivate, TextSingle};

        let field = |name: &str, kind, label: &str| {
            Field::new(format!("{PREFIX}{name}"), kind).with_label(label)
        };
        let flag = |name, label, value: bool| field(name, Boolean, label).with_value(value);
        let senders = PRIVATE_MESSAGES
            .iter()
            .find(|it| it.1 == self.private_messages)
            .map_or("none", |it| it.0);
        let shown = Vec::from_iter(self.shown_roles.iter().map(|it| it.name().to_owned()));
        let sizes =
            BTreeSet::from_iter([10, 20, 50, 100, 500].into_iter().chain(self.max_occupants));
        let fields = [
            field("roomname", TextSingle, "Name").with_value(&self.name),
            field("roomdesc", TextSingle, "Description").with_value(&self.description),
            field("lang", TextSingle, "Language").with_value(&self.lang),
            flag(
                "persistentroom",
                "Keep the room when it is empty",
                self.is_persistent,
            ),
            flag("publicroom", "List the room", self.is_public),
            flag("membersonly", "Let only members in", self.is_members_only),
            flag(
                "allowinvites",
                "Let members invite new members",
                self.allows_invitations,
            ),
            flag(
                "moderatedroom",
                "Let only those with voice speak",
                self.is_moderated,
            ),
            flag(
                "changesubject",
                "Let participants change the subject",
                self.has_open_subject,
            ),
            flag("enablearchiving", "Archive messages", self.is_archived),
            flag(
                "passwordprotectedroom",
                "Ask for a password",
                self.password.is_some(),
            ),
            field("roomsecret", TextPrivate, "Password")
                .with_value(self.password.as_ref().map_or("", Secret::expose)),
            field("whois", ListSingle, "Who sees real addresses")
                .with_value(WHOIS[usize::from(self.is_non_anonymous)])
                .with_choices(WHOIS),
            field("allowpm", ListSingle, "Who may send private messages")
                .with_value(senders)
                .with_choices(PRIVATE_MESSAGES.map(|it| it.0)),
            field("presencebroadcast", ListMulti, "Whose presence is shown")
                .with_value(shown)
                .with_choices(ROLES.map(Role::name)),
            field("maxusers", ListSingle, "Most occupants")
                .with_value(
                    self.max_occupants
                        .map_or("none".into(), |it| it.to_string()),
                )
                .with_choices(sizes.iter().map(usize::to_string).chain(["none".into()])),
            Field::new("muc#maxhistoryfetch", TextSingle)
                .with_label("Messages sent on joining")
                .with_value(self.history.to_string()),
        ];
        let form =
            Form::new(FormKind::Form).with_form_type("http://jabber.org/protocol/muc#roomconfig");
        fields.into_iter().fold(form, Form::with_field)
    }
}

const PREFIX: &str = "muc#roomconfig_";
const ROLES: [Role; 3] = [Role::Moderator, Role::Participant, Role::Visitor];
const WHOIS: [&str; 2] = ["moderators", "anyone"];
const PRIVATE_MESSAGES: [(&str, Role); 4] = [
    ("anyone", Role::Visitor),
    ("participants", Role::Participant),
    ("moderators", Role::Moderator),
    ("none", Role::None),
];
pub(super) const MAX_TEXT: usize = 1023;
pub(super) const MAX_HISTORY: usize = 100;
