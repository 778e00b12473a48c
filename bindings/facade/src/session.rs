use tercet::dispatch::Session;
use tercet::ext::{ping, register};
use tercet::net::Engine;
use tercet::{Address, Entity, Event, Secret, Status, dispatch};

use crate::facade::{Role, either};
use crate::options::is_on;
use crate::schema::{Work, work};
use crate::{Error, Facade, Options, Value};

topic!("The connection", Everywhere, translate);

records! {
    /// We are logged in, or back after a broken link.
    Event Online {
        /// Our full address.
        address: Address,
        /// Whether it is the session from before, so that nothing was lost.
        resumed: bool,
    }
    /// The link is broken. The client keeps trying, and what you send waits.
    Event Offline {
        /// Why.
        reason: String,
    }
    /// Something that nobody was waiting for has failed, such as a call that was cancelled.
    Event Failed {
        /// Why.
        reason: String,
    }
}

commands! {
    /// Our full address.
    Now address[facade, _]() -> Address {
        either!(&facade.role, it => it.address().clone())
    }
    /// Whether there is a session with a working link.
    Now is_online[facade, _]() -> bool {
        facade.status() == Status::Online
    }
    /// Tries to connect now, as when the network has changed.
    Now reconnect[facade, now]() -> () {
        either!(&mut facade.role, it => it.reconnect(now));
    }
    /// Stops without ending the session, and gives what the option `state` needs to go on with it. Keep
    /// that as you would a password.
    Now suspend[facade, now]() -> Secret {
        let state = match &mut facade.role {
            Role::Client(client) => client.suspend().to_secret(),
            #[cfg(feature = "native")]
            Role::Component(_) => return Err(Error::missing("")),
        };
        facade.close(now);
        state
    }
    /// Waits for an answer from an address, or from our server.
    Online ping[session](to: Option<Address>) -> () {
        session.run(to.map_or_else(ping::Ping::server, ping::Ping::new)).await?;
    }
}

/// What has to be done before the application is told that it is logged in.
pub(crate) fn prepare(options: Options) -> Work {
    work(move |session| {
        Box::pin(async move {
            let outcome = finish_login(session, &options).await;
            if outcome.as_ref().is_err_and(|it| !it.is_transient) {
                session.with(|cx| cx.close());
            }
            outcome.map(Into::into)
        })
    })
}

async fn finish_login(session: &mut Session, options: &Options) -> Result<(), Error> {
    if let Some(password) = options.password.clone().filter(|_| is_on(options.sign_up)) {
        let user = options.address()?.local().unwrap_or_default();
        session.run(register::SignUp::new(user, password)).await?;
    }
    #[cfg(feature = "full")]
    if is_on(options.omemo) {
        session.run(tercet::omemo::ThisDevice).await?;
    }
    if is_on(options.component) {
        return Ok(());
    }
    // Any answer shows that the server has our presence, and that we have the roster.
    match session.run(ping::Ping::server()).await {
        Ok(_) | Err(dispatch::Error::Refused(_)) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

fn translate(facade: &mut Facade, event: &Event) -> Option<Value> {
    let online = |resumed| {
        let address = either!(&facade.role, it => it.address().clone());
        // Before signing up, a client has only the domain.
        let is_guest = matches!(facade.role, Role::Client(_)) && address.local().is_none();
        (!is_guest).then(|| Online { address, resumed }.into())
    };
    match event {
        Event::Online(_) => online(false),
        Event::Resumed => online(true),
        Event::Lost(error) => Some(
            Offline {
                reason: error.to_string(),
            }
            .into(),
        ),
        Event::Extension(event) => match event.get()? {
            dispatch::path::Event::StoreFailed(error) => Some(
                Failed {
                    reason: error.to_string(),
                }
                .into(),
            ),
            _ => None,
        },
        _ => None,
    }
}
