//! Push notifications (XEP-0357), with the peer's session as the push service.
//!
//! The message is for a session that has lost its connection and then resumes. One for an account
//! that is offline could not be taken out of its storage again.

use tercet::Iq;
use tercet::ext::pubsub::NS as PUBSUB;
use tercet::xml::{Element, ElementRef};

use super::sm::{self, Saved};
use super::{FORMS, disco, form, pep, spoken, uncopied};
use crate::commands::conform::checks::{Check, names};
use crate::commands::conform::stream::Stream;
use crate::commands::conform::subject::Subject;
use crate::commands::conform::undo::Undo;
use crate::commands::conform::{Checked, demand, given, skip};

pub(super) const CHECKS: &[(&str, Check)] = &[
    ("push-enable", enable),
    ("push-notify", notify),
    ("push-options", options),
    ("push-disable", disable),
];

const NS: &str = "urn:xmpp:push:0";
const OPTION: &str = "device";

struct App {
    service: String,
    node: String,
}

impl App {
    fn new(subject: &mut Subject) -> Checked<Self> {
        disco::need(subject, NS)?;
        let app = Self {
            service: subject.pair()?[1].address.clone(),
            node: subject.name(),
        };
        let what = format!("push notifications to {}", app.service);
        (subject.undo).push(Undo::new(&subject.user, what, app.command("disable")));
        Ok(app)
    }

    /// Also gives the device that has registered it, and the id to resume that with.
    fn registered(subject: &mut Subject) -> Checked<(Self, Stream, String)> {
        let app = Self::new(subject)?;
        if !sm::is_offered(subject)? {
            return skip("without stream management it would leave a stored message behind");
        }
        let (mut device, id) = given(sm::resumable(subject))?;
        given(app.enable(&mut device, "first"))?;
        Ok((app, device, id))
    }

    fn command(&self, name: &str) -> Element {
        Element::new(name, NS)
            .with_attr("jid", &self.service)
            .with_attr("node", &self.node)
    }

    fn enable(&self, device: &mut Stream, option: &str) -> Checked {
        let options = form(pep::OPTIONS, &[(OPTION, option)]);
        device
            .request("set", self.command("enable").with_child(options))
            .map(drop)
    }

    fn publication<'a>(&self, iq: &'a Element) -> Option<ElementRef<'a>> {
        let publish = iq.child("pubsub", PUBSUB)?.child("publish", PUBSUB)?;
        (publish.attr("node") == Some(&self.node)).then_some(publish)
    }

    /// Cuts the devices off, writes to each, and gives this app's notification.
    fn provoke(&self, subject: &mut Subject, devices: Vec<(Stream, String)>) -> Checked<Element> {
        let away = Vec::from_iter(
            devices
                .into_iter()
                .map(|(stream, id)| Saved::cut(stream, &id)),
        );
        let [_, peer] = subject.pair()?;
        for device in &away {
            let mark = peer.rng.token();
            peer.send(&uncopied(spoken("chat", &device.address, &mark)));
        }
        let notification = peer.expect("a notification", |it| self.publication(it).is_some());
        if let Some(request) = notification
            .as_ref()
            .ok()
            .and_then(|it| Iq::try_from(it.clone()).ok())
        {
            peer.send(request.result().element());
        }
        // The first notification may come while the server has yet to route the other messages.
        let routed = peer.catch_up();
        // Whatever came of it, the messages have to be fetched, or they would be stored.
        let fetched = subject.aside(|subject| {
            away.iter()
                .map(|it| sm::close(it.resume(subject)?.0))
                .fold(Ok(()), Result::and)
        });
        let notification = notification?;
        given(routed.and(fetched)).map(|()| notification)
    }
}

fn enable(subject: &mut Subject) -> Checked {
    let app = App::new(subject)?;
    let mut device = subject.session(&subject.user.clone())?;
    app.enable(&mut device, "first")?;
    device.request("set", app.command("disable")).map(drop)
}

fn notify(subject: &mut Subject) -> Checked {
    let (app, device, id) = App::registered(subject)?;
    let iq = app.provoke(subject, vec![(device, id)])?;
    let item = app.publication(&iq).and_then(|it| it.child("item", PUBSUB));
    demand!(
        iq.attr("type") == Some("set")
            && item.is_some_and(|it| it.child("notification", NS).is_some()),
        "what was published is no notification"
    );
    let senders = [subject.domain(), subject.user.address.as_str()];
    demand!(
        senders.iter().any(|it| names(iq.attr("from"), it)),
        "the notification is from neither the server nor the account"
    );
    Ok(())
}

fn options(subject: &mut Subject) -> Checked {
    let (app, mut device, id) = App::registered(subject)?;
    app.enable(&mut device, "second")?;
    let iq = given(app.provoke(subject, vec![(device, id)]))?;
    let options = iq
        .child("pubsub", PUBSUB)
        .and_then(|it| it.child("publish-options", PUBSUB)?.child("x", FORMS));
    let field = options.and_then(|form| form.children().find(|it| it.attr("var") == Some(OPTION)));
    demand!(
        field
            .and_then(|it| it.child_text("value", FORMS))
            .is_some_and(|it| it == "second"),
        "the notification does not have the latest options"
    );
    Ok(())
}

fn disable(subject: &mut Subject) -> Checked {
    let (removed, mut first, first_id) = App::registered(subject)?;
    let (kept, second, second_id) = App::registered(subject)?;
    first.request("set", removed.command("disable"))?;
    given(kept.provoke(subject, vec![(first, first_id), (second, second_id)]))?;
    let came = given(subject.pair()?[1].settle())?;
    demand!(
        came.iter().all(|it| removed.publication(it).is_none()),
        "a service that was removed was notified"
    );
    Ok(())
}
