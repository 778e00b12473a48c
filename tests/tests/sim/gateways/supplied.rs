//! Rooms whose occupants and history come from the application.

use std::sync::{Arc, Mutex};
use std::time::{SystemTime, UNIX_EPOCH};

use tercet::dispatch::Ticket;
use tercet::server::{Hosted, MemoryStorage, RoomFeed, RoomSource, Rooms, SuppliedOccupant};
use tercet::stanza::StanzaError;
use tercet::{Address, BareAddress};

use super::*;

const ROOM: &str = "#tea@c.a.test";

/// Notes what it is told.
#[derive(Default)]
struct Elsewhere(Mutex<Vec<String>>);

fn person(name: &str) -> SuppliedOccupant {
    SuppliedOccupant::new(bare(&format!("{name}@c.a.test")), name)
}

fn text(id: &str) -> Message {
    Message::chat(bare(ROOM), id).with_id(id)
}

impl RoomSource for Elsewhere {
    fn admit(&self, room: &BareAddress, user: &BareAddress) -> Result<(), StanzaError> {
        match (room.as_str(), user.local()) {
            (ROOM, Some("cy")) => Err(Condition::Forbidden.into()),
            (ROOM, _) => Ok(()),
            _ => Err(Condition::ItemNotFound.into()),
        }
    }

    fn occupants(&self, _: &BareAddress) -> Result<Vec<SuppliedOccupant>, StanzaError> {
        Ok(vec![person("kit")])
    }

    fn history(
        &self,
        _: &BareAddress,
        _: Option<SystemTime>,
    ) -> Result<Vec<(SystemTime, SuppliedOccupant, Message)>, StanzaError> {
        Ok(vec![(
            UNIX_EPOCH + Duration::from_secs(1 << 30),
            person("old"),
            text("Long ago"),
        )])
    }

    fn post(
        &self,
        _: &BareAddress,
        user: &BareAddress,
        message: &Message,
    ) -> Result<(), StanzaError> {
        let body = message
            .body()
            .filter(|it| *it != "Rude")
            .ok_or(Condition::NotAcceptable)?;
        self.0.lock().unwrap().push(format!("{user}: {body}"));
        Ok(())
    }

    fn entered(&self, occupant: &Address, _: &BareAddress) {
        self.0
            .lock()
            .unwrap()
            .push(format!("+{}", occupant.resource().unwrap()));
    }

    fn left(&self, occupant: &Address, _: &BareAddress) {
        self.0
            .lock()
            .unwrap()
            .push(format!("-{}", occupant.resource().unwrap()));
    }
}

fn bridged() -> (
    Pair,
    Node<Client>,
    Node<Component>,
    Arc<Elsewhere>,
    RoomFeed,
) {
    let ((mut pair, ada), source) = (site(server()), Arc::new(Elsewhere::default()));
    let (rooms, feed) = Rooms::new("c.a.test").unwrap().supplied_by(source.clone());
    let hosted = Hosted::rooms(rooms, Arc::new(MemoryStorage::new()))
        .with_addresses(|it| it.as_str().starts_with('#'));
    let gateway = connect(&mut pair, |it| it.with_extension(hosted));
    (pair, ada, gateway, source, feed)
}

#[track_caller]
fn outcome(pair: &mut Pair, mut ticket: Ticket<Result<(), StanzaError>>) -> Result<(), Condition> {
    // This loop has no waker, so the service looks at its feed now and then.
    pair.advance(Duration::from_millis(50));
    ticket
        .try_take()
        .expect("it has not ended")
        .map_err(|it| it.condition())
}

#[test]
fn both_sides_see_who_comes_and_hear_what_is_said() {
    let ((mut pair, ada, gateway, source, feed), room) = (bridged(), bare(ROOM));
    pair.run(ada, muc::Join::new(&room, "ada")).unwrap();
    assert_eq!(nicknames(&mut pair, ada, ROOM), ["ada", "kit"]);
    outcome(&mut pair, feed.enter(&room, person("lou"))).unwrap();
    outcome(&mut pair, feed.leave(&room, person("kit"))).unwrap();
    assert_eq!(nicknames(&mut pair, ada, ROOM), ["ada", "lou"]);

    outcome(&mut pair, feed.post(&room, person("lou"), text("Hello"))).unwrap();
    assert_eq!(heard(&mut pair, ada), [format!("{ROOM}/lou: Hello")]);
    pair.run(ada, muc::Post::new(&room, "Hi")).unwrap();
    assert_eq!(
        refusal(pair.run(ada, muc::Post::new(&room, "Rude"))),
        Condition::NotAcceptable
    );
    assert_eq!(archived(&mut pair, ada, ROOM), ["Long ago", "Hello", "Hi"]);

    pair.run(ada, muc::Leave::new(&room)).unwrap();
    pair.send(ada, Message::chat(address("lou@c.a.test"), "In private"));
    assert_eq!(heard(&mut pair, gateway), ["ada@a.test/r: In private"]);
    assert_eq!(
        *source.0.lock().unwrap(),
        ["+ada", "ada@a.test: Hi", "-ada"]
    );
}

#[test]
fn history_is_archived_once_and_what_is_said_in_an_empty_room_is_kept() {
    let ((mut pair, ada, _, _, feed), room) = (bridged(), bare(ROOM));
    for said in ["One", "Two"] {
        pair.run(ada, muc::Join::new(&room, "ada")).unwrap();
        pair.run(ada, muc::Leave::new(&room)).unwrap();
        outcome(&mut pair, feed.post(&room, person("kit"), text(said))).unwrap();
    }
    assert_eq!(archived(&mut pair, ada, ROOM), ["Long ago", "One", "Two"]);
}

#[test]
fn the_source_decides_who_enters_and_nobody_takes_a_name_from_the_other_side() {
    let ((mut pair, ada, _, _, feed), room) = (bridged(), bare(ROOM));
    let cy = pair.log_in(login("cy@a.test/r"));
    assert_eq!(
        refusal(pair.run(ada, muc::Join::new(bare("#none@c.a.test"), "ada"))),
        Condition::ItemNotFound
    );
    assert_eq!(
        refusal(pair.run(ada, muc::Join::new(&room, "kit"))),
        Condition::Conflict
    );
    pair.run(ada, muc::Join::new(&room, "ada")).unwrap();
    assert_eq!(
        refusal(pair.run(cy, muc::Join::new(&room, "cy"))),
        Condition::Forbidden
    );
    assert_eq!(
        pair.run(cy, mam::Query::room(&room))
            .unwrap_err()
            .condition(),
        Some(Condition::Forbidden)
    );
    assert_eq!(
        outcome(&mut pair, feed.post(&room, person("ada"), text("Forged"))),
        Err(Condition::Conflict)
    );
    assert_eq!(
        outcome(&mut pair, feed.post(&room, person("kit"), text("\0"))),
        Err(Condition::NotAcceptable)
    );
}
