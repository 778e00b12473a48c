//! A message archive for the scripted server, with whole seconds like Prosody's.

use std::time::{Duration, SystemTime};

use tercet::ext::date::Timestamp;
use tercet::ext::mam::{self, Query};
use tercet::stanza::Payload;
use tercet::xml::Element;
use tercet::{Address, Message};

#[derive(Clone, Debug)]
pub struct Item {
    pub id: String,
    pub stamp: SystemTime,
    pub message: Message,
}

impl Item {
    pub fn new(id: String, date: SystemTime, message: Message) -> Self {
        let seconds = date
            .duration_since(SystemTime::UNIX_EPOCH)
            .unwrap()
            .as_secs();
        let stamp = SystemTime::UNIX_EPOCH + Duration::from_secs(seconds);
        Self { id, stamp, message }
    }

    /// As it is delivered live by the archive's owner.
    pub fn live(&self, owner: &str) -> Message {
        let id = Element::new("stanza-id", "urn:xmpp:sid:0").with_attr("id", &self.id);
        self.message.clone().with_child(id.with_attr("by", owner))
    }

    pub fn delay(&self) -> Element {
        Element::new("delay", "urn:xmpp:delay")
            .with_attr("stamp", Timestamp::from(self.stamp).to_string())
    }

    pub fn result(&self, owner: &str, query_id: &str) -> String {
        format!(
            "<message from='{owner}'><result xmlns='{}' queryid='{query_id}' id='{}'>\
             <forwarded xmlns='urn:xmpp:forward:0'>{}{}</forwarded></result></message>",
            mam::NS,
            self.id,
            self.delay(),
            self.message
        )
    }
}

/// The results and the `fin`. An id that is not among the matches gives nothing.
pub fn answer(
    owner: &str,
    items: &[Item],
    request: &Element,
    most: usize,
) -> Option<(Vec<String>, String)> {
    let query = Query::read(request.children().next().unwrap()).unwrap();
    let is_with = |peer: &Address, it: &Item| {
        let ends = [it.message.sender(), it.message.recipient()]
            .into_iter()
            .flatten();
        ends.into_iter()
            .any(|it| it == peer || it.bare_str() == peer.as_str())
    };
    let (peer, start, end) = (query.peer(), query.start(), query.end());
    let matches = |it: &&Item| {
        peer.as_ref().is_none_or(|peer| is_with(peer, it))
            && start.is_none_or(|start| it.stamp >= start)
            && end.is_none_or(|end| it.stamp <= end)
    };
    let items: Vec<_> = items.iter().filter(matches).collect();
    let (page, find) = (query.page(), |id| items.iter().position(|it| it.id == id));
    let from = page.after().map_or(Some(0), |id| Some(find(id)? + 1))?;
    let to = page
        .before()
        .filter(|it| !it.is_empty())
        .map_or(Some(items.len()), find)?;
    let size = page.max().unwrap_or(most).min(most).min(to - from);
    let from_here = if page.is_backward() { to - size } else { from };
    let chosen = &items[from_here..from_here + size];
    let ends = chosen.first().zip(chosen.last());
    let ends =
        ends.map(|(first, last)| format!("<first>{}</first><last>{}</last>", first.id, last.id));
    let fin = format!(
        "<fin xmlns='{}' complete='{}'><set xmlns='http://jabber.org/protocol/rsm'>{}</set></fin>",
        mam::NS,
        size == to - from,
        ends.unwrap_or_default()
    );
    Some((
        chosen
            .iter()
            .map(|it| it.result(owner, query.id().unwrap()))
            .collect(),
        fin,
    ))
}
