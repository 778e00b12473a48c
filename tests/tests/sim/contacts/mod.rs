//! The roster, presence and moves, against a scripted server.

mod moved;
mod presence;
mod roster;

use tercet::client::Config;
use tercet::dispatch::Ticket;
use tercet::ext::roster::{Contacts, NS};
use tercet::testing::Script;

/// Bo and we see each other. We see Di, who does not see us.
const CONTACTS: &str = "<item jid='bo@b.test' name='Bo' subscription='both'><group>Work</group></item>\
                        <item jid='di@b.test' subscription='to'/>";

/// A client that has [`CONTACTS`], and no events.
pub fn with_contacts(config: Config) -> Script {
    let mut server =
        Script::online(config.with_extension(Contacts::new().with_fetch_at_login(true)));
    send_roster(&mut server, CONTACTS);
    server.events();
    server
}

#[track_caller]
fn send_roster(server: &mut Script, items: &str) {
    let request = server.expect(&format!("<iq type='get'><query xmlns='{NS}'/></iq>"));
    server.reply(&request, &format!("<query xmlns='{NS}'>{items}</query>"));
}

/// Pushes `item` as our server would.
#[track_caller]
fn push(server: &mut Script, item: &str) {
    server.send(&format!(
        "<iq type='set' id='p'><query xmlns='{NS}'>{item}</query></iq>"
    ));
    server.expect("<iq type='result' id='p'/>");
}

fn cache(server: &Script) -> &Contacts {
    tercet::Entity::extension(server.engine()).unwrap()
}

#[track_caller]
pub fn done<T>(mut ticket: Ticket<T>) -> T {
    ticket.try_take().expect("the operation has ended")
}

/// Takes all events, and gives those of type `E`.
pub fn news<E: Clone + 'static>(server: &mut Script) -> Vec<E> {
    server
        .events()
        .iter()
        .filter_map(|event| event.get().cloned())
        .collect()
}
