//! QXmpp at the far end, on OMEMO 2.

use base64::prelude::*;
use serde_json::{Value, json};
use tercet::ext::pubsub::{Fetch, Node};
use tercet::omemo::{Decide, FetchDevices, Trust, Verdicts};
use tercet_tests::process::Process;
use tercet_tests::{Server, clients, each_server, wait_until};

use super::*;

each_server!(
    corrections_are_understood_both_ways,
    it_obeys_our_trust_messages,
    we_obey_its_trust_messages,
);

struct Qxmpp {
    process: Process,
    address: BareAddress,
    /// Its key, as it names it.
    id: String,
}

impl Qxmpp {
    fn start(account: &Account) -> Self {
        let mut process = Process::spawn(
            clients::qxmpp()
                .args([account.address().as_str(), account.password()])
                .arg(account.endpoint().port().to_string())
                .arg(account.ca_file()),
        );
        Self {
            id: process.line_with("READY")["READY ".len()..].into(),
            address: account.address().clone(),
            process,
        }
    }

    /// Gives what follows `answer` on its line.
    #[track_caller]
    fn order(&mut self, command: &str, answer: &str) -> String {
        self.process.send_line(command);
        self.process.line_with(answer)[answer.len()..].trim().into()
    }

    #[track_caller]
    fn hear(&mut self, text: &str) -> Value {
        let line = self.process.line_with(text);
        serde_json::from_str(&line["MESSAGE ".len()..]).unwrap()
    }

    /// The users scan each other's codes.
    fn meet(&mut self, ours: &Ours) {
        let code = Verdicts::new(ours.address().clone()).with_trusted(ours.key());
        self.order(&format!("scan {code}"), "DECIDED");
        let code = self.order("uri", "URI").parse().unwrap();
        ours.run(Decide::new(code));
    }

    #[track_caller]
    fn learn(&mut self, device: &Ours, level: &str) {
        let question = format!("level {} {}", device.address(), device.published_key());
        wait_until(&format!("QXmpp has the key as {level}"), || {
            self.order(&question, "LEVEL") == level
        });
    }
}

impl Ours {
    /// The key in its bundle, in hexadecimal, which is how QXmpp knows it.
    fn published_key(&self) -> String {
        let fetch = Fetch::new(Node::own("urn:xmpp:omemo:2:bundles"));
        let page = self.run(fetch.with_id(self.device.id().to_string()));
        let bundle = page.items()[0].payload().unwrap();
        let key = bundle.child("ik", bundle.ns()).unwrap().text();
        let key = BASE64_STANDARD.decode(&*key).unwrap();
        key.iter().map(|byte| format!("{byte:02x}")).collect()
    }

    /// The level that we give to the key in the code that `device` shows.
    fn level(&self, device: &mut Qxmpp) -> Option<Trust> {
        let devices = self.run(FetchDevices::new(&device.address));
        let code: Verdicts = device.order("uri", "URI").parse().unwrap();
        let key = code.matched_with(&devices).trusted().next();
        let device = devices.iter().find(|it| it.fingerprint() == key)?;
        Some(device.trust())
    }

    #[track_caller]
    fn await_level(&self, device: &mut Qxmpp, level: Trust) {
        let has_level = || self.level(device) == Some(level);
        wait_until(&format!("we have the key as {level}"), has_level);
    }
}

fn corrections_are_understood_both_ways(server: Server) {
    let ours = Ours::chatting(&server.shared().account("ada"), |it| it);
    let mut bo = Qxmpp::start(&server.shared().account("bo"));

    // Both leave before the key exchange is answered.
    ours.client.close();
    let id = bo.order(&format!("send {} Helo", ours.address()), "SENT");
    bo.order(&format!("correct {} {id} Hello", ours.address()), "SENT");
    let ours = ours.restart().available();
    let theirs = ours.entry("Helo");
    ours.see_correction(&theirs, "Hello");

    let sent = ours.write(&bo.address, "At nine");
    bo.hear("At nine");
    ours.amend(sent.reference().correct("At ten"));
    assert_eq!(bo.hear("At ten")["replaces"], json!(sent.reference().id()));
    ours.amend(theirs.reference().react(["🎉"]));
    assert_eq!(bo.hear("🎉")["reacts_to"], id);
}

fn it_obeys_our_trust_messages(server: Server) {
    let ada = server.shared().account("ada");
    let [desk, phone] = [Ours::new(&ada), Ours::new(&ada)];
    let mut bo = Qxmpp::start(&server.shared().account("bo"));
    bo.meet(&desk);
    bo.learn(&desk, "authenticated");
    assert_eq!(desk.level(&mut bo), Some(Trust::Authenticated));
    bo.learn(&phone, "other");

    desk.run(Decide::authenticate(ada.address(), phone.key()));
    bo.learn(&phone, "authenticated");
    bo.order(&format!("send {} to both", ada.address()), "SENT");
    desk.hear("to both");
    phone.hear("to both");

    desk.run(Decide::distrust(ada.address(), phone.key()));
    bo.learn(&phone, "distrusted");
}

fn we_obey_its_trust_messages(server: Server) {
    let (ada, bo) = (
        server.shared().account("ada"),
        server.shared().account("bo"),
    );
    let (ours, mut laptop) = (Ours::new(&ada), Qxmpp::start(&bo));
    let mut phone = Qxmpp::start(&bo);
    laptop.meet(&ours);
    ours.await_level(&mut phone, Trust::Undecided);

    laptop.order(&format!("trust {} {}", bo.address(), phone.id), "DECIDED");
    ours.await_level(&mut phone, Trust::Authenticated);
    assert_eq!(ours.say(bo.address(), "to both").device_count(), 2);
    laptop.hear("to both");
    phone.hear("to both");

    laptop.order(
        &format!("distrust {} {}", bo.address(), phone.id),
        "DECIDED",
    );
    ours.await_level(&mut phone, Trust::Distrusted);
}
