use super::Error;
use super::rooms::with_visit;
use super::wire::Owner;
use crate::Secret;
use crate::dispatch::{self, Operation, Session};
use crate::ext::forms::{self, Form, FormKind, Value};
use crate::stanza::{BareAddress, Iq};

/// Changes to a room's configuration. What is not named stays as it is.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Config(Vec<(String, Value)>);

impl Config {
    /// Changes nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the name for people to read.
    pub fn with_name(self, name: impl Into<String>) -> Self {
        self.with_value("muc#roomconfig_roomname", name.into())
    }

    /// Says what the room is for.
    pub fn with_description(self, description: impl Into<String>) -> Self {
        self.with_value("muc#roomconfig_roomdesc", description.into())
    }

    /// Whether only members may enter.
    pub fn with_members_only(self, is_members_only: bool) -> Self {
        self.with_value("muc#roomconfig_membersonly", is_members_only)
    }

    /// Whether every occupant sees the others' real addresses, and not only moderators.
    pub fn with_non_anonymous(self, is_non_anonymous: bool) -> Self {
        let who = match is_non_anonymous {
            true => "anyone",
            false => "moderators",
        };
        self.with_value("muc#roomconfig_whois", who)
    }

    /// Whether only those with voice may speak.
    pub fn with_moderated(self, is_moderated: bool) -> Self {
        let config = self.with_value("muc#roomconfig_moderatedroom", is_moderated);
        match is_moderated {
            true => config.with_value(VOICE_FOR_ALL, false),
            false => config,
        }
    }

    /// Whether the room lasts when the last occupant leaves.
    pub fn with_persistent(self, is_persistent: bool) -> Self {
        self.with_value("muc#roomconfig_persistentroom", is_persistent)
    }

    /// Whether the service lists the room.
    pub fn with_public(self, is_public: bool) -> Self {
        self.with_value("muc#roomconfig_publicroom", is_public)
    }

    /// Whether participants may change the subject, and not only moderators.
    pub fn with_open_subject(self, is_open: bool) -> Self {
        self.with_value("muc#roomconfig_changesubject", is_open)
    }

    /// Sets the password. An empty one removes it.
    pub fn with_password(self, password: impl Into<Secret>) -> Self {
        let password = password.into();
        self.with_value(PROTECTED, !password.expose().is_empty())
            .with_value(PASSWORD, password.expose())
    }

    /// Sets any field of the form that [`FetchConfig`] gives.
    pub fn with_value(mut self, var: &str, value: impl Into<Value>) -> Self {
        self.0.retain(|(other, _)| other != var);
        self.0.push((var.into(), value.into()));
        self
    }

    pub(super) fn sets_password(&self) -> bool {
        self.0.iter().any(|(var, _)| var == PASSWORD)
    }

    /// The reverse of `From<Form>`.
    pub(super) fn to_form(&self) -> Form {
        let add = |form: Form, (var, value): &(String, Value)| form.with_value(var, value.clone());
        self.0.iter().fold(Form::new(FormKind::Submit), add)
    }

    pub(super) fn merge(&mut self, later: Self) {
        (self.0).retain(|(var, _)| later.0.iter().all(|(other, _)| other != var));
        self.0.extend(later.0);
    }

    fn fill(&self, form: &mut Form) -> Result<(), forms::Error> {
        for (var, value) in &self.0 {
            match form.fill(var, value.clone()) {
                Err(forms::Error::NotOffered(_))
                    if [PROTECTED, VOICE_FOR_ALL].contains(&&**var) => {}
                result => result?,
            }
        }
        Ok(())
    }
}

/// Takes the values of a form that someone has filled in.
impl From<Form> for Config {
    fn from(form: Form) -> Self {
        let submission = form.to_submission();
        let fields = submission.fields().iter();
        let settings = fields.filter_map(|field| {
            let var = field.var().filter(|var| *var != forms::FORM_TYPE)?;
            Some((var.into(), field.values().into()))
        });
        Self(settings.collect())
    }
}

/// Gives a room's configuration form, with the present values. Only an owner may ask.
#[derive(Clone, Debug)]
pub struct FetchConfig(BareAddress);

impl FetchConfig {
    /// Asks `room`.
    pub fn new(room: impl Into<BareAddress>) -> Self {
        Self(room.into())
    }
}

impl Operation for FetchConfig {
    type Output = Form;
    type Error = dispatch::Error;

    async fn run(self, session: &mut Session) -> Result<Form, dispatch::Error> {
        let request = Iq::new_get(Owner::Empty).with_recipient(self.0);
        Ok(match session.request(request).await?.get()? {
            Some(Owner::Form(form)) => form,
            _ => Form::new(FormKind::Form),
        })
    }
}

/// Changes a room's configuration, and unlocks a new room.
///
/// Only fields that the room's form offers are submitted. A setting that it does not offer is an
/// error, and then nothing changes: a room that was to be private is never left open in silence.
///
/// A rejoin uses the new password, and applies the changes again if it finds the room gone.
#[derive(Clone, Debug)]
pub struct Configure(BareAddress, Config);

impl Configure {
    /// Applies `config`, or a form that was filled in, to `room`.
    pub fn new(room: impl Into<BareAddress>, config: impl Into<Config>) -> Self {
        Self(room.into(), config.into())
    }
}

impl Operation for Configure {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let Self(room, config) = self;
        let mut form = Form::new(FormKind::Form);
        if !config.0.is_empty() {
            form = session.run(FetchConfig::new(&room)).await?;
            config.fill(&mut form)?;
        }
        let request = Iq::new_set(Owner::Form(form.to_submission())).with_recipient(&room);
        session.request(request).await?;
        let password = form.value(PASSWORD).filter(|it| !it.is_empty());
        let _ = with_visit(session, &room, |visit, _| {
            visit.note_config(config, password.map(Secret::from));
        });
        Ok(())
    }
}

const PASSWORD: &str = "muc#roomconfig_roomsecret";
/// A switch that only some services need beside the password.
const PROTECTED: &str = "muc#roomconfig_passwordprotectedroom";
/// With this on, as it is by default, ejabberd gives voice to everyone in a moderated room.
const VOICE_FOR_ALL: &str = "members_by_default";
