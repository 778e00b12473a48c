use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::{Context, Failure, Library, Mechanism, NO_LAYER};
use crate::Rng;
use crate::sasl::server::{self, Answer, Exchange, Query, Step, Success};
use crate::sasl::{Condition, Offer};
use crate::stanza::Address;

/// A server's keys, and whose tickets it takes. Add it with
/// [`Domain::with_kerberos`](crate::server::Domain::with_kerberos).
///
/// The principal `NAME@REALM` is the user `NAME`, if the realm is the service's own and the domain's
/// user manager knows that user. A principal with an instance, like `ada/admin`, is nobody.
#[derive(Clone)]
pub struct Acceptor {
    library: Arc<dyn Library>,
    realms: Vec<String>,
    host: Option<String>,
    ignores_case: bool,
}

impl Acceptor {
    /// With the keys that `library` has for `xmpp/…`.
    pub fn new(library: impl Library) -> Self {
        Self {
            library: Arc::new(library),
            realms: Vec::new(),
            host: None,
            ignores_case: false,
        }
    }

    /// Also takes the principals of this realm, as the users of the same names.
    pub fn with_realm(mut self, realm: impl Into<String>) -> Self {
        self.realms.push(realm.into());
        self
    }

    /// Tells clients the host in our principal (XEP-0233). Without it they take the domain.
    pub fn with_host(mut self, host: impl Into<String>) -> Self {
        self.host = Some(host.into());
        self
    }

    /// With `true`, `Ada@REALM` is the user `ada`, as Active Directory has it. Elsewhere that is
    /// another principal, so by default it is refused.
    pub fn with_any_case(mut self, ignores_case: bool) -> Self {
        self.ignores_case = ignores_case;
        self
    }

    pub(crate) fn host(&self) -> Option<&str> {
        self.host.as_deref()
    }

    pub(crate) fn mechanism(&self, mechanism: Mechanism) -> impl server::Mechanism + use<> {
        Offered(mechanism, self.clone())
    }

    fn user(&self, client: &str, service: &str) -> Option<String> {
        let ((name, realm), (service, own_realm)) =
            (client.split_once('@')?, service.rsplit_once('@')?);
        let is_trusted = realm == own_realm || self.realms.iter().any(|it| it == realm);
        // A keytab often has other services' keys too.
        let is_for_us = service
            .split_once('/')
            .is_some_and(|it| it.0.eq_ignore_ascii_case("xmpp"));
        let address = Address::from_parts(Some(name), "localhost", None).ok()?;
        let user = address
            .local()
            .filter(|it| *it == name || self.ignores_case && *it == name.to_lowercase())?;
        (is_trusted && is_for_us && !name.contains('\\')).then(|| user.into())
    }
}

impl fmt::Debug for Acceptor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Acceptor")
            .field("realms", &self.realms)
            .field("host", &self.host)
            .finish_non_exhaustive()
    }
}

#[derive(Debug)]
struct Offered(Mechanism, Acceptor);

impl server::Mechanism for Offered {
    fn name(&self) -> &str {
        self.0.name()
    }

    /// Whoever sits between the two could take the stream over, so it needs TLS as a password does.
    fn reveals_secret(&self) -> bool {
        true
    }

    fn start(&self, _: &server::Context<'_>, _: &Offer, _: &mut Rng) -> Box<dyn Exchange> {
        Box::new(Check(Arc::new(Mutex::new(Run {
            mechanism: self.0,
            acceptor: self.1.clone(),
            context: None,
            token: Vec::new(),
            failure: None,
            stage: Stage::Context,
        }))))
    }
}

/// A client's token, to be checked where blocking is allowed.
#[derive(Clone)]
pub struct Check(Arc<Mutex<Run>>);

struct Run {
    mechanism: Mechanism,
    acceptor: Acceptor,
    context: Option<Box<dyn Context>>,
    /// The client's until it is checked, and then ours.
    token: Vec<u8>,
    failure: Option<Failure>,
    stage: Stage,
}

enum Stage {
    Context,
    /// The client has yet to take our last token.
    LastToken(String),
    Layer(String),
}

impl Check {
    /// Reads the keytab, and gives the user's name once the client has proved it.
    pub fn run(&self) -> Option<String> {
        let mut run = self.lock();
        run.step().unwrap_or_else(|failure| {
            tracing::warn!(%failure, "a Kerberos login has failed");
            run.failure = Some(failure);
            None
        })
    }

    fn lock(&self) -> MutexGuard<'_, Run> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Run {
    fn step(&mut self) -> Result<Option<String>, Failure> {
        let context = match &mut self.context {
            Some(context) => context,
            none => none.insert(self.acceptor.library.accept(self.mechanism)?),
        };
        self.token = context.step(Some(&self.token))?.unwrap_or_default();
        if !context.is_complete() {
            return Ok(None);
        }
        let (client, service) = context.principals()?;
        let refused = || Failure::Other(format!("{client:?} is no user of {service:?}"));
        self.acceptor
            .user(&client, &service)
            .ok_or_else(refused)
            .map(Some)
    }

    fn offer_layer(&mut self, user: String) -> Option<Step> {
        self.stage = Stage::Layer(user);
        Some(Step::Challenge(
            self.context.as_mut()?.wrap(&NO_LAYER).ok()?,
        ))
    }

    fn take_layer(&mut self, user: String, data: &[u8]) -> Option<Step> {
        let choice = self.context.as_mut()?.unwrap(data).ok()?;
        let ([layer, ..], authzid) = choice.split_first_chunk::<4>()?;
        // Some clients name the user, and not the address.
        let authzid = str::from_utf8(authzid).ok()?.trim_end_matches('\0');
        let authzid = (!authzid.is_empty() && authzid != user).then(|| authzid.into());
        (*layer == NO_LAYER[0]).then(|| Step::Success(Success::new(user).with_authzid(authzid)))
    }
}

impl Exchange for Check {
    fn respond(&mut self, data: &[u8]) -> Step {
        let mut run = self.lock();
        let step = match std::mem::replace(&mut run.stage, Stage::Context) {
            Stage::Context => {
                run.token = data.into();
                Some(Step::Ask(Query::Kerberos(self.clone())))
            }
            Stage::LastToken(user) => run.offer_layer(user),
            Stage::Layer(user) => run.take_layer(user, data),
        };
        step.unwrap_or(Condition::MalformedRequest.into())
    }

    fn resume(&mut self, answer: Answer) -> Step {
        let mut run = self.lock();
        let (token, is_complete) = (
            std::mem::take(&mut run.token),
            run.context.as_ref().is_some_and(|it| it.is_complete()),
        );
        let told = |condition, failure: Failure| {
            Step::Failure(server::Failure::new(condition).with_text(failure.to_string()))
        };
        match (run.failure.take(), answer) {
            (Some(failure @ Failure::Expired), _) => told(Condition::CredentialsExpired, failure),
            (Some(failure @ Failure::WrongKeytab), _) => told(Condition::NotAuthorized, failure),
            (None, Answer::Valid(user)) if is_complete => match (run.mechanism, token.is_empty()) {
                (Mechanism::Spnego, true) => Step::Success(Success::new(user)),
                (Mechanism::Spnego, false) => Step::Success(Success::new(user).with_data(token)),
                (Mechanism::Gssapi, true) => run
                    .offer_layer(user)
                    .unwrap_or(Condition::NotAuthorized.into()),
                (Mechanism::Gssapi, false) => {
                    run.stage = Stage::LastToken(user);
                    Step::Challenge(token)
                }
            },
            (None, _) if !is_complete => Step::Challenge(token),
            _ => Condition::NotAuthorized.into(),
        }
    }
}

impl fmt::Debug for Check {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Check(..)")
    }
}

/// Only clones are equal.
impl PartialEq for Check {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for Check {}
