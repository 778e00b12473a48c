//! Ad-hoc commands for those who run a domain (XEP-0133), and invitations to sign up (XEP-0401).

use std::sync::Arc;

use super::invitations::{self, Invitation};
use super::register;
use crate::ext::commands::NS;
use crate::ext::disco::{Identity, Info, Item, Items, NS_INFO, NS_ITEMS, Query};
use crate::ext::forms::{Field, FieldKind, Form, FormKind};
use crate::server::router::{Context, Parts as _, lifecycle};
use crate::server::{Capability, Declaration, Domain, Module, Request, Verdict};
use crate::stanza::{Condition, MessageKind, Payload as _, PresenceKind, StanzaError};
use crate::xml::Element;
use crate::{Address, BareAddress, Message, Secret, Stanza, stream};

/// Lets the users who have a role manage their domain from an XMPP client (XEP-0133), and invite
/// people to sign up (XEP-0401). Any user can invite a contact. Add it with
/// [`Config::with_module`](crate::server::Config::with_module).
///
/// It takes all ad-hoc commands for the domains, so it cannot be combined with
/// [`Commands`](crate::ext::commands::Commands) there.
#[derive(Clone, Debug)]
pub struct Administration {
    role: Arc<str>,
}

#[derive(Clone, Copy, PartialEq)]
enum Command {
    AddUser,
    DeleteUser,
    ChangePassword,
    EndSessions,
    CountUsers,
    ListUsers,
    CountOnline,
    ListOnline,
    Announce,
    Invite,
    /// Any user of the domain may run this one.
    InviteContact,
    /// The one that anybody may run, as a sign that commands work.
    Ping,
}

impl Administration {
    /// For those to whom the domain's user manager gives `role`. It is asked at each command.
    pub fn new(role: impl AsRef<str>) -> Self {
        Self {
            role: role.as_ref().into(),
        }
    }

    /// The domain, if `sender` may manage it.
    async fn admit(
        &self,
        cx: &mut Context,
        domain: &BareAddress,
        sender: &Address,
    ) -> Result<Arc<Domain>, StanzaError> {
        let found = cx
            .domain(domain.as_str())
            .cloned()
            .zip(sender.local().map(str::to_owned));
        let (domain, user) = found
            .filter(|it| is_user(cx, it.0.name(), sender))
            .ok_or(Condition::Forbidden)?;
        let users = domain.users.clone();
        let roles = cx.work(move || users.roles_of(&user)).await?;
        Ok(roles
            .iter()
            .any(|it| it.name() == &*self.role)
            .then_some(domain)
            .ok_or(Condition::Forbidden)?)
    }

    /// The guest can also sign up with it, if the inviter could have made them an account anyway.
    async fn invite_contact(
        &self,
        cx: &mut Context,
        request: &Request,
    ) -> Result<Form, StanzaError> {
        let (name, inviter) = (request.recipient(), request.sender().to_bare());
        if !is_user(cx, name, &inviter) {
            return Err(Condition::Forbidden.into());
        }
        let managed = self.admit(cx, name, &inviter).await.ok();
        let signs_up = managed.is_some_and(|it| Command::Invite.is_possible(&it));
        let invitation = Invitation {
            inviter,
            befriends: true,
            signs_up,
            account: None,
        };
        let (token, expiry) = invitation
            .store(cx, if signs_up { usize::MAX } else { MAX_UNUSED })
            .await?;
        let query = format!(
            "roster;preauth={token}{}",
            if signs_up { ";ibr=y" } else { "" }
        );
        let form = Form::new(FormKind::Result).with_form_type(INVITATION);
        Ok(form
            .with_field(invitations::uri(&invitation.inviter, &query))
            .with_field(expiry))
    }
}

impl Module for Administration {
    fn declare(&self, declaration: &mut Declaration<'_>) {
        declaration.answer_for_domain(NS).advertise(NS);
    }

    fn started(&self, cx: &mut Context) {
        invitations::allow(cx);
    }

    async fn remove_account(&self, cx: &mut Context, account: &BareAddress) {
        if !cx.is_anonymous(account.as_str()) {
            // The operator hears of a failure.
            let _ = invitations::withdraw_all(cx, account).await;
        }
    }

    /// Takes an invited contact's request. Discovery shows the commands to those who may run them.
    fn handle_arriving(
        &self,
        cx: &mut Context,
        domain: &BareAddress,
        stanza: &mut Stanza,
    ) -> Verdict {
        if let Stanza::Presence(request) = stanza
            && request.kind() == PresenceKind::Subscribe
            && let Some(token) = request
                .child("preauth", invitations::NS_TOKEN)
                .and_then(|it| it.attr("token"))
            && let Some(guest) = request.sender().map(Address::to_bare)
        {
            let (inviter, token, mut request) = (domain.clone(), token.to_owned(), request.clone());
            request.retain_children(|it| it.ns() != invitations::NS_TOKEN);
            cx.spawn(async move |cx| {
                // If that fails, the inviter is asked as by any request.
                let _ = invitations::redeem(cx, &inviter, &guest, &token).await;
                cx.route(request);
            });
            return Verdict::Taken;
        }
        let (Stanza::Iq(iq), Some(from), None) = (&*stanza, stanza.sender(), domain.local()) else {
            return Verdict::Pass;
        };
        let node = Query::of(iq).and_then(|it| Some(it.node()?.to_owned()));
        let Some(node) = node.filter(|node| node == NS || COMMANDS.iter().any(|it| it.1 == node))
        else {
            return Verdict::Pass;
        };
        let (module, name, from, iq) = (self.clone(), domain.clone(), from.clone(), iq.clone());
        cx.spawn(async move |cx| {
            let domain = module.admit(cx, &name, &from).await.ok();
            let is_user = is_user(cx, &name, &from);
            let mut offered = COMMANDS.iter().filter(|it| {
                it.0 == Command::Ping
                    || (it.0 == Command::InviteContact && is_user)
                    || domain
                        .as_ref()
                        .is_some_and(|domain| it.0.is_possible(domain))
            });
            let result = iq.result();
            cx.route(if iq.child("query", NS_ITEMS).is_some() {
                let items = offered
                    .filter(|_| node == NS)
                    .map(|it| Item::new(&name).with_node(it.1).with_name(it.2));
                result.with_child(Items::new().with_node(&node).with_items(items))
            } else if node == NS {
                result.with_child(
                    Info::new()
                        .with_node(NS)
                        .with_identity(Identity::new("automation", "command-list")),
                )
            } else if let Some((_, _, label)) = offered.find(|it| it.1 == node) {
                let info = Info::new()
                    .with_node(node)
                    .with_identity(Identity::new("automation", "command-node").with_name(*label));
                result.with_child(info.with_features([NS, NS_INFO, crate::ext::forms::NS]))
            } else {
                iq.error_reply(Condition::Forbidden)
            });
        });
        Verdict::Taken
    }

    async fn handle_request(&self, cx: &mut Context, request: &Request) -> Result<(), StanzaError> {
        let asked = request
            .iq()
            .child("command", NS)
            .filter(|_| request.is_set())
            .ok_or(Condition::BadRequest)?;
        let (command, node, label) = *COMMANDS
            .iter()
            .find(|it| asked.attr("node") == Some(it.1))
            .ok_or(Condition::ItemNotFound)?;
        // No command has more than one form, so a session needs no state.
        let id = asked
            .attr("sessionid")
            .map_or_else(|| cx.rng().token(), str::to_owned);
        let answer = |status| {
            Element::new("command", NS)
                .with_attr("node", node)
                .with_attr("sessionid", &id)
                .with_attr("status", status)
        };
        if command == Command::Ping {
            let note = Element::new("note", NS).with_text("Pong");
            request.answer(cx, answer("completed").with_child(note));
            return Ok(());
        }
        if command == Command::InviteContact {
            let form = self.invite_contact(cx, request).await?;
            request.answer(cx, answer("completed").with_child(form));
            return Ok(());
        }
        let domain = self
            .admit(cx, request.recipient(), request.sender())
            .await?;
        let (fields, sent) = (command.fields(), Form::find(asked)?);
        let answer = match sent {
            _ if !command.is_possible(&domain) => {
                return Err(Condition::FeatureNotImplemented.into());
            }
            _ if asked.attr("action") == Some("cancel") => answer("canceled"),
            None if !fields.is_empty() => {
                let actions = Element::new("actions", NS)
                    .with_attr("execute", "complete")
                    .with_child(Element::new("complete", NS));
                let form = Form::new(FormKind::Form)
                    .with_form_type(FORM_TYPE)
                    .with_title(label);
                answer("executing")
                    .with_child(actions)
                    .with_child(fields.into_iter().fold(form, Form::with_field))
            }
            sent => {
                let results = command
                    .run(
                        cx,
                        &domain,
                        request.sender(),
                        &sent.unwrap_or_else(|| Form::new(FormKind::Submit)),
                    )
                    .await?;
                let form =
                    Form::new(FormKind::Result).with_form_type(if command == Command::Invite {
                        INVITATION
                    } else {
                        FORM_TYPE
                    });
                answer("completed").with_optional_child(
                    (!results.is_empty()).then(|| results.into_iter().fold(form, Form::with_field)),
                )
            }
        };
        request.answer(cx, answer);
        Ok(())
    }
}

impl Command {
    fn is_possible(self, domain: &Domain) -> bool {
        domain.capabilities.has(match self {
            Self::AddUser | Self::Invite => Capability::AddUsers,
            Self::DeleteUser => Capability::RemoveUsers,
            Self::ChangePassword => Capability::SetPasswords,
            Self::CountUsers | Self::ListUsers => Capability::ListUsers,
            _ => return true,
        })
    }

    fn fields(self) -> Vec<Field> {
        use FieldKind::{JidMulti, JidSingle, TextMulti, TextPrivate, TextSingle};

        let required =
            |var, kind, label| Field::new(var, kind).with_label(label).with_required(true);
        let account = || {
            vec![
                required("accountjid", JidSingle, "Account"),
                required("password", TextPrivate, "Password"),
            ]
        };
        match self {
            Self::AddUser => [
                account(),
                vec![Field::new("password-verify", TextPrivate).with_label("Password again")],
            ]
            .concat(),
            Self::ChangePassword => account(),
            Self::DeleteUser | Self::EndSessions => {
                vec![required("accountjids", JidMulti, "Accounts")]
            }
            Self::Announce => vec![required("announcement", TextMulti, "Announcement")],
            Self::Invite => vec![
                Field::new("username", TextSingle).with_label("User name, unless they may choose"),
                Field::new("roster-subscription", FieldKind::Boolean)
                    .with_label("Make them my contact"),
            ],
            _ => Vec::new(),
        }
    }

    /// Returns the fields of the result.
    async fn run(
        self,
        cx: &mut Context,
        domain: &Arc<Domain>,
        sender: &Address,
        form: &Form,
    ) -> Result<Vec<Field>, StanzaError> {
        let bad = |text: &str| {
            StanzaError::new(Condition::BadRequest)
                .with_application(Element::new("bad-payload", NS))
                .with_text(text)
        };
        if let Some(missing) = self.fields().iter().find(|it| {
            it.is_required()
                && it
                    .var()
                    .and_then(|var| form.value(var))
                    .is_none_or(str::is_empty)
        }) {
            return Err(bad(&format!(
                "{} is missing",
                missing.var().unwrap_or_default()
            )));
        }
        let parse = |text: &String| {
            Address::new(text)
                .ok()
                .filter(|it| it.local().is_some() && it.domain() == domain.name().as_str())
        };
        let named: Option<Vec<_>> = form
            .values("accountjid")
            .iter()
            .take(1)
            .chain(form.values("accountjids"))
            .map(parse)
            .collect();
        let named = named.ok_or_else(|| bad("that is no account of this domain"))?;
        let password = Secret::from(form.value("password").unwrap_or_default());
        if form
            .value("password-verify")
            .is_some_and(|it| !it.is_empty() && it != password.expose())
        {
            return Err(bad("the passwords differ"));
        }
        for address in &named {
            let account = address.to_bare();
            match self {
                Self::AddUser => register::create(cx, domain, &account, password.clone()).await?,
                Self::DeleteUser => register::delete(cx, domain, &account).await?,
                Self::ChangePassword => {
                    register::change_password(cx, domain, &account, password.clone(), None).await?
                }
                Self::EndSessions => {
                    let mut sessions = cx.sessions_of(account.as_str()).to_vec();
                    sessions.retain(|id| address.is_bare() || cx.address_of(*id) == Some(address));
                    lifecycle::end_sessions(
                        cx,
                        &sessions,
                        Some(&stream::Condition::PolicyViolation.into()),
                    );
                }
                _ => {}
            }
        }
        let sessions = cx
            .sessions()
            .iter()
            .map(|it| it.0)
            .filter(|it| it.domain() == domain.name().as_str());
        let mut online = Vec::from_iter(sessions.cloned());
        online.sort();
        let accounts = |all: &[Address]| {
            Vec::from_iter(std::collections::BTreeSet::from_iter(
                all.iter().map(|it| it.bare_str().to_owned()),
            ))
        };
        let number = |var, count: usize| {
            vec![Field::new(var, FieldKind::TextSingle).with_value(count.to_string())]
        };
        let list = |var, mut all: Vec<String>| {
            all.truncate(MAX_LISTED);
            vec![Field::new(var, FieldKind::JidMulti).with_value(all)]
        };
        Ok(match self {
            Self::CountOnline => number("onlineusersnum", accounts(&online).len()),
            Self::ListOnline => list("onlineuserjids", accounts(&online)),
            Self::CountUsers | Self::ListUsers => {
                let users = domain.users.clone();
                let all = Vec::from_iter(
                    cx.work(move || users.users())
                        .await?
                        .iter()
                        .filter_map(|it| domain.account(it))
                        .map(Address::from),
                );
                if self == Self::CountUsers {
                    number("registeredusersnum", all.len())
                } else {
                    list("registereduserjids", accounts(&all))
                }
            }
            Self::Announce => {
                let message = Message::new(MessageKind::Headline)
                    .with_sender(domain.name())
                    .with_body(form.values("announcement").join("\n"));
                online
                    .into_iter()
                    .for_each(|to| cx.route(message.clone().with_recipient(to)));
                Vec::new()
            }
            Self::Invite => {
                let user = form.value("username").filter(|it| !it.is_empty());
                let account = user
                    .map(|it| domain.account(it).ok_or(Condition::JidMalformed))
                    .transpose()?;
                let befriends = form.flag("roster-subscription") == Some(true);
                let invitation = Invitation {
                    inviter: sender.to_bare(),
                    befriends,
                    signs_up: true,
                    account,
                };
                let (token, expiry) = invitation.store(cx, usize::MAX).await?;
                let target = invitation.account.as_ref().unwrap_or(domain.name());
                vec![
                    invitations::uri(target, &format!("register;preauth={token}")),
                    expiry,
                ]
            }
            _ => Vec::new(),
        })
    }
}

fn is_user(cx: &Context, domain: &BareAddress, sender: &Address) -> bool {
    sender.local().is_some()
        && sender.domain() == domain.as_str()
        && !cx.is_anonymous(sender.bare_str())
}

const INVITATION: &str = "urn:xmpp:invite#invitation";
/// Of the invitations of a user who does not manage the domain.
const MAX_UNUSED: usize = 20;
const FORM_TYPE: &str = "http://jabber.org/protocol/admin";
const MAX_LISTED: usize = 5000;
const COMMANDS: [(Command, &str, &str); 12] = [
    (Command::Ping, "ping", "Ping"),
    (
        Command::AddUser,
        "http://jabber.org/protocol/admin#add-user",
        "Add a user",
    ),
    (
        Command::DeleteUser,
        "http://jabber.org/protocol/admin#delete-user",
        "Delete users",
    ),
    (
        Command::ChangePassword,
        "http://jabber.org/protocol/admin#change-user-password",
        "Change a password",
    ),
    (
        Command::EndSessions,
        "http://jabber.org/protocol/admin#end-user-session",
        "End sessions",
    ),
    (
        Command::CountUsers,
        "http://jabber.org/protocol/admin#get-registered-users-num",
        "Count users",
    ),
    (
        Command::ListUsers,
        "http://jabber.org/protocol/admin#get-registered-users-list",
        "List users",
    ),
    (
        Command::CountOnline,
        "http://jabber.org/protocol/admin#get-online-users-num",
        "Count who is online",
    ),
    (
        Command::ListOnline,
        "http://jabber.org/protocol/admin#get-online-users-list",
        "List who is online",
    ),
    (
        Command::Announce,
        "http://jabber.org/protocol/admin#announce",
        "Write to everyone online",
    ),
    (
        Command::Invite,
        "urn:xmpp:invite#create-account",
        "Invite someone to sign up",
    ),
    (
        Command::InviteContact,
        "urn:xmpp:invite#invite",
        "Invite a contact",
    ),
];
