//! What a line does. A process starts when it is first named, or anew with the verb `start`.

use std::time::Duration;

use tercet::net::{Engine, Input};
use tercet::server::UserManager;
use tercet::testing::bare;
use tercet::{Message, Stanza};

use super::super::calls::{Line, show};
use super::super::changes;
use super::super::words::Words;
use super::starting::CLIENTS;
use super::{World, site};

impl World {
    pub(super) fn step(&mut self, mut words: Words) -> Option<()> {
        let who = words.text()?;
        match who.as_str() {
            "wait" => return words.seconds().map(|it| self.wait(it)),
            "latency" => self
                .network
                .set_latency(Duration::from_millis(words.count() as u64 % 3000)),
            "reads" => self.network.set_read_size(words.count().max(40)),
            "feed" => return self.feed(&mut words),
            _ => {}
        }
        let verb = words.text().unwrap_or_else(|| "send".into());
        let (is_start, none) = (verb == "start", Words::default());
        let options = if is_start { &words } else { &none };
        let name = ["a", "b", "gate", "hall"]
            .into_iter()
            .chain(CLIENTS.map(|it| it.0));
        let name = name.into_iter().find(|it| *it == who)?;
        let is_new = !self.stores.contains_key(name);
        self.witness.seen().is_disturbed |= is_start && !is_new;
        if name == "cy" && !self.sites.contains_key("b") {
            self.start_site("b", &Words::default());
        }
        if is_start || is_new {
            match CLIENTS.iter().find(|it| it.0 == name) {
                Some((_, own)) => self.start_client(name, own, options),
                None if name.len() == 1 => self.start_site(name, options),
                None => self.start_component(name, options),
            }
            if !is_start {
                self.pass(Duration::from_secs(1));
            }
        }
        match verb.as_str() {
            "start" => Some(()),
            "storm" => self.storm(name, &mut words),
            "fail" => self.stores.get(name).map(|it| it.fail(&mut words)),
            _ => self
                .disturb(name, &verb, &mut words)
                .or_else(|| self.act(name, &verb, &mut words)),
        }
    }

    /// At most two hours in all, since each ping in them takes real time.
    fn wait(&mut self, duration: Duration) {
        let end = self.start + 2 * super::HOUR;
        self.pass(duration.min(end.saturating_duration_since(self.network.now())));
    }

    /// Sends changed copies of what any device has sent, one at a time.
    fn storm(&mut self, name: &str, words: &mut Words) -> Option<()> {
        let sent = self.witness.seen().sent();
        for mut stanza in changes::storm(&sent, words.parse()?) {
            // The server would end the session.
            stanza.remove_attr("from");
            if let Some(to) = words.option("to").and_then(|mut it| it.text()) {
                stanza.set_attr("to", to);
            }
            self.clients
                .get(name)?
                .send(&mut self.network, &self.witness, stanza);
            self.pass(Duration::ZERO);
        }
        Some(())
    }

    fn disturb(&mut self, name: &str, verb: &str, words: &mut Words) -> Option<()> {
        let (network, is_lie) = (&mut self.network, ["tamper", "garble"].contains(&verb));
        if let Some(site) = self.sites.get_mut(name) {
            site.disturb(network, verb, words)?;
            self.witness.seen().has_lying_server |= is_lie;
        } else if let Some(component) = self.components.get_mut(name) {
            component.disturb(network, verb, words)?;
        } else {
            self.clients.get_mut(name)?.disturb(network, verb, words)?;
        }
        self.witness.seen().has_liar |= is_lie;
        self.witness.seen().is_disturbed = true;
        Some(())
    }

    fn act(&mut self, name: &str, verb: &str, words: &mut Words) -> Option<()> {
        let (network, witness) = (&mut self.network, &self.witness);
        if let Some(component) = self.components.get_mut(name) {
            return component.act(network, witness, verb, words);
        }
        match self.clients.get_mut(name) {
            Some(client) if verb == "acknowledge" => {
                client.with(network, |it, _| it.acknowledge());
                Some(())
            }
            Some(client) => client.act(network, witness, verb, words),
            None => self.manage(name, verb, words),
        }
    }

    /// What the application around a server does.
    fn manage(&mut self, name: &str, verb: &str, words: &mut Words) -> Option<()> {
        let (site, users) = (self.sites.get_mut(name)?, &self.users[name]);
        let (domain, memory) = (bare(&format!("{name}.test")), site.memory.clone());
        let begun = site.with(&mut self.network, |server, now| {
            match verb {
                "send" => {
                    // The application may speak for any account, but no input for Vera.
                    let is_veras =
                        |it: &Stanza| it.sender().is_some_and(|it| it.local() == Some("vera"));
                    let stanza = Stanza::try_from(words.element()?)
                        .ok()
                        .filter(|it| !is_veras(it));
                    show(&server.send(now, stanza?));
                }
                "clock" => server.set_date(now, words.date()?),
                "disconnect" => server.disconnect(now, &words.address()?),
                "add-account" => server.register(now, &words.bare()?),
                "remove-account" => server.unregister(now, &words.bare()?),
                "descriptors" => server.handle_input(now, Input::OutOfDescriptors),
                "stats" => show(&(server.stats(), server.sessions())),
                "grant" | "revoke" => {
                    // Vera shares her presence with nobody.
                    let (user, role) = (words.text().filter(|it| it != "vera")?, words.text()?);
                    show(&match verb {
                        "grant" => users.grant_role(&user, &role),
                        _ => users.revoke_role(&user, &role),
                    });
                    server.refresh_groups(now);
                }
                call => {
                    return server.start(now, &domain, Line::new(call, words.clone(), &memory)?);
                }
            }
            None
        });
        site.calls.extend(begun);
        Some(())
    }

    /// What happens in the rooms that `hall` is supplied with.
    fn feed(&mut self, words: &mut Words) -> Option<()> {
        let (feed, verb, room) = (self.feed.as_ref()?, words.text()?, words.bare()?);
        let person = site::person(&words.text()?)?;
        drop(match verb.as_str() {
            "arrive" => feed.enter(&room, person),
            "leave" => feed.leave(&room, person),
            _ => feed.post(&room, person, Message::group_chat(&room, words.text()?)),
        });
        Some(())
    }
}
