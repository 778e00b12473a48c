//! Registering.

use super::{Error, NS, NS_FEATURE, Registration, ask};
use crate::Secret;
use crate::dispatch::{Operation, Session};
use crate::ext::disco::Supports;
use crate::ext::{bob, forms};
use crate::sasl::Credentials;
use crate::stanza::{Address, Condition, Iq, StanzaError};

/// Gives whether our server offers new accounts or, after login, changes to this one.
#[derive(Clone, Copy, Debug, Default)]
pub struct IsSupported;

impl Operation for IsSupported {
    type Output = bool;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<bool, Error> {
        if session.with(|cx| cx.is_online()) {
            return Ok(session.run(Supports::server(NS)).await?);
        }
        if session.with(|cx| cx.stream_features().offers("register", NS_FEATURE)) {
            return Ok(true);
        }
        // The stream feature is optional.
        match session.run(FetchForm::server()).await {
            Ok(_) => Ok(true),
            Err(Error::Unsupported | Error::NotAllowed(_) | Error::Redirected(_)) => Ok(false),
            Err(error) => Err(error),
        }
    }
}

/// Asks a host what it wants to know, and for any `cid:` media that did not come with the form.
#[derive(Clone, Debug)]
pub struct FetchForm(Option<Address>);

impl FetchForm {
    /// Asks a service, such as a gateway or a room.
    pub fn new(service: impl Into<Address>) -> Self {
        Self(Some(service.into()))
    }

    /// Asks our server.
    pub fn server() -> Self {
        Self(None)
    }
}

impl Operation for FetchForm {
    type Output = Registration;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Registration, Error> {
        let host = self
            .0
            .unwrap_or_else(|| session.address().to_domain().into());
        let reply = ask(
            session,
            Some(host.clone()),
            Iq::new_get(Registration::new()),
        )
        .await?;
        let mut registration: Registration = reply.require()?;
        let points_away = registration.url().or(registration.instructions()).is_some();
        if points_away && registration.form().fields().is_empty() && !registration.is_registered() {
            return Err(Error::Redirected(registration.into()));
        }
        let media = registration
            .form()
            .fields()
            .iter()
            .flat_map(|field| field.media());
        let uris = media
            .flat_map(|media| media.sources())
            .map(|source| source.uri());
        let absent = uris.filter(|uri| uri.starts_with("cid:") && registration.data(uri).is_none());
        let fetches: Vec<_> = absent
            .take(MAX_MEDIA)
            .map(|uri| session.start(bob::Fetch::new(&host, uri)))
            .collect();
        for fetch in fetches {
            // The form may have other sources, or other challenges.
            if let Ok(data) = fetch.await {
                registration = registration.with_data(data);
            }
        }
        Ok(registration)
    }
}

/// Sends a filled-in form, on the connection that it came from or on a later one.
#[derive(Clone, Debug)]
pub struct Submit {
    service: Option<Address>,
    registration: Registration,
}

impl Submit {
    /// Registers with a service.
    pub fn new(service: impl Into<Address>, registration: Registration) -> Self {
        Self {
            service: Some(service.into()),
            registration,
        }
    }

    /// Registers with our server, without logging in.
    pub fn server(registration: Registration) -> Self {
        Self {
            service: None,
            registration,
        }
    }
}

impl Operation for Submit {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let request = Iq::new_set(self.registration.into_submission()?);
        ask(session, self.service, request).await.map(drop)
    }
}

/// Makes an account, logs in to it on the same connection, and gives the address that was bound.
#[derive(Clone, Debug)]
pub struct SignUp(Details);

#[derive(Clone, Debug)]
enum Details {
    Credentials(String, Secret),
    Form(Box<Registration>),
}

impl SignUp {
    /// Fetches the form and fills in these two. If it asks for more, this fails with
    /// [`Error::Incomplete`], which holds the form to go on with.
    pub fn new(username: impl Into<String>, password: impl Into<Secret>) -> Self {
        Self(Details::Credentials(username.into(), password.into()))
    }

    /// Sends a filled-in form, and logs in with its `username` and `password`.
    pub fn from_form(registration: Registration) -> Self {
        Self(Details::Form(registration.into()))
    }
}

impl Operation for SignUp {
    type Output = Address;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Address, Error> {
        // In a session, a server would take the same request for a change of password.
        if session.with(|cx| cx.is_online()) {
            let error = StanzaError::new(Condition::NotAllowed);
            return Err(Error::NotAllowed(
                error.with_text("the client is logged in already"),
            ));
        }
        let registration = match self.0 {
            Details::Form(registration) => *registration,
            Details::Credentials(username, password) => {
                let mut registration = session.run(FetchForm::server()).await?;
                registration.fill("username", username)?;
                registration.fill("password", password.expose())?;
                registration
            }
        };
        let submission = registration.into_submission()?;
        let value = |var: &str| {
            submission
                .form()
                .value(var)
                .ok_or(forms::Error::Missing(var.into()))
        };
        let account =
            Address::from_parts(Some(value("username")?), session.address().domain(), None)?
                .to_bare();
        let credentials = Credentials::password(value("password")?);
        ask(session, None, Iq::new_set(submission)).await?;
        session
            .log_in(&account, credentials)
            .await
            .map_err(|_| Error::NotLoggedIn(account))?;
        Ok(session.address())
    }
}

const MAX_MEDIA: usize = 4;
