use tercet::ext::presence::{self, Presences};
use tercet::ext::roster::{self, Contacts, Item};
use tercet::stanza::Show;
use tercet::{Address, BareAddress, Event, Presence};

use crate::{Facade, Value};

topic!("Contacts and presence", Everywhere, translate);

choice!(Availability: "online", "away", "busy", "offline");

records! {
    /// Someone in our roster.
    Data Contact {
        /// Their account.
        address: Address,
        /// Our name for them.
        name: Option<String>,
        /// Our groups for them.
        groups: Vec<String>,
        /// That of their best device.
        availability: Availability,
        /// What they say about it.
        status: Option<String>,
        /// Whether we may see their presence.
        subscribed: bool,
        /// Whether they have yet to answer our request for that.
        pending: bool,
    }
    /// The roster has changed, or has been loaded.
    Event ContactsChanged {}
    /// Someone asks to see our presence.
    Event ContactRequest {
        /// Their account.
        address: BareAddress,
        /// What they say.
        reason: Option<String>,
    }
    /// A device has come online, gone, or changed its presence.
    Event PresenceChanged {
        /// Its full address.
        address: Address,
        /// What it is now.
        availability: Availability,
        /// What it says about that.
        status: Option<String>,
    }
}

commands! {
    /// The roster.
    Now contacts[facade, _]() -> Vec<Contact> {
        let (roster, presences) = (facade.extension::<Contacts>()?.roster(), facade.extension()?);
        roster.iter().flat_map(|it| it.iter()).map(|it| contact(it, presences)).collect()
    }
    /// Those whose request to see our presence we have not answered.
    Now contact_requests[facade, _]() -> Vec<BareAddress> {
        facade.extension::<Contacts>()?.requests().cloned().collect()
    }
    /// Puts someone in the roster, and asks to see their presence. Someone who is there already keeps
    /// their groups, and their name unless you give one.
    Online add_contact[session](address: BareAddress, name: Option<String>) -> () {
        let is_known = session.with_extension(|it: &mut Contacts, _| it.roster().is_some_and(|it| it.get(&address).is_some()))?;
        match (is_known, name) {
            (true, Some(name)) => session.run(roster::Rename::new(&address, name)).await?,
            (true, None) => {}
            (false, name) => session.run(name.into_iter().fold(roster::Add::new(&address), roster::Add::with_name)).await?,
        }
        session.run(roster::Subscribe::new(address)).await?;
    }
    /// Takes someone out of the roster. Neither then sees the other's presence.
    Online remove_contact[session](address: BareAddress) -> () {
        session.run(roster::Remove::new(address)).await?;
    }
    /// Lets someone who has asked see our presence.
    Online accept_contact[session](address: BareAddress) -> () {
        session.run(roster::Accept::new(address)).await?;
    }
    /// Turns their request down, or takes back what we had allowed.
    Online refuse_contact[session](address: BareAddress) -> () {
        session.run(roster::Refuse::new(address)).await?;
    }
    /// Tells our contacts how we are.
    Online set_presence[session](availability: Availability, status: Option<String>) -> () {
        let presence = match availability.0 {
            "away" => Presence::available().with_show(Show::Away),
            "busy" => Presence::available().with_show(Show::DoNotDisturb),
            "offline" => Presence::unavailable(),
            _ => Presence::available(),
        };
        session.send(status.into_iter().fold(presence, Presence::with_status)).await?;
    }
}

fn contact(item: &Item, presences: &Presences) -> Contact {
    let best = presences.resources(item.address()).next();
    Contact {
        address: item.address().clone(),
        name: item.name().map(Into::into),
        groups: item.groups().into(),
        availability: availability(best),
        status: best.and_then(Presence::status).map(Into::into),
        subscribed: item.subscription().sees_contact(),
        pending: item.is_pending(),
    }
}

fn availability(presence: Option<&Presence>) -> Availability {
    Availability(match presence.map(Presence::show) {
        None => "offline",
        Some(Some(Show::Away | Show::ExtendedAway)) => "away",
        Some(Some(Show::DoNotDisturb)) => "busy",
        Some(_) => "online",
    })
}

fn translate(_: &mut Facade, event: &Event) -> Option<Value> {
    use roster::Event::{Added, Changed, Loaded, Removed, Requested};

    let changed = |address: &Address, presence: &Presence, is_available: bool| {
        let (availability, status) = (
            availability(is_available.then_some(presence)),
            presence.status().map(Into::into),
        );
        Some(
            PresenceChanged {
                address: address.clone(),
                availability,
                status,
            }
            .into(),
        )
    };
    match (event.get(), event.get()) {
        (Some(Loaded(_) | Added(_) | Changed { .. } | Removed(_)), _) => {
            Some(ContactsChanged {}.into())
        }
        (Some(Requested(it)), _) => Some(
            ContactRequest {
                address: it.sender().clone(),
                reason: it.reason().map(Into::into),
            }
            .into(),
        ),
        (
            _,
            Some(presence::Event::Available {
                address, presence, ..
            }),
        ) => changed(address, presence, true),
        (
            _,
            Some(presence::Event::Unavailable {
                address, presence, ..
            }),
        ) => changed(address, presence, false),
        _ => None,
    }
}
