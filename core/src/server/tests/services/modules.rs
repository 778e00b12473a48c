//! Modules of the application's, on public API alone.

use std::future::{pending, poll_fn};
use std::sync::Mutex;
use std::task::{Poll, Waker};
use std::time::Duration;

use super::*;
use crate::ext::disco::Identity;
use crate::net::{HttpCommand, HttpEvent, HttpRequest, Input, Output};
use crate::stanza::{Condition, StanzaError};
use crate::{Address, BareAddress, Message, Stanza};

/// Notes its hooks, filters words, and does what each request names.
#[derive(Clone, Default)]
struct Probe {
    log: Arc<Mutex<Vec<String>>>,
    /// A future from outside the server: whether it is ready, and who waits for it.
    signal: Arc<Mutex<(bool, Option<Waker>)>>,
}

#[derive(Default)]
struct Note(String);

impl Probe {
    fn note(&self, line: String) {
        self.log.lock().unwrap().push(line);
    }

    fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.log.lock().unwrap())
    }
}

impl Module for Probe {
    fn declare(&self, declaration: &mut Declaration<'_>) {
        declaration
            .answer_for_accounts(NS)
            .answer_for_domain(NS)
            .advertise(NS);
    }

    fn handle_sent(&self, _: &mut Context, _: Option<SessionId>, stanza: &mut Stanza) -> Verdict {
        let Stanza::Message(message) = stanza else {
            return Verdict::Pass;
        };
        let body = match message.body() {
            Some("spam") => return Verdict::Refuse(Condition::PolicyViolation.into()),
            Some("drop") => return Verdict::Taken,
            Some("darn") => "****",
            Some("break") => "\0",
            _ => return Verdict::Pass,
        };
        *message = message.clone().with_body(body);
        Verdict::Pass
    }

    fn handle_arriving(&self, cx: &mut Context, to: &BareAddress, stanza: &mut Stanza) -> Verdict {
        match stanza {
            Stanza::Message(it) if to.domain() == "echo.a.test" => {
                let sent = cx.send(it.reply(it.body().unwrap()).with_sender(to));
                sent.unwrap_or_else(|error| self.note(format!("{error:?}")));
                Verdict::Taken
            }
            _ => Verdict::Pass,
        }
    }

    async fn handle_request(&self, cx: &mut Context, request: &Request) -> Result<(), StanzaError> {
        let (owner, asked) = (
            request.recipient(),
            request.iq().payload().unwrap().to_element(),
        );
        let answer = match asked.name() {
            "put" => {
                let put = Change::put(owner, "x.test/note", asked.text().as_bytes());
                return Ok(cx.write(vec![put]).await?);
            }
            "put-two" => {
                return Ok(cx
                    .write([ADA, BO].map(|it| Change::put(it, "x.test/", "")).into())
                    .await?);
            }
            "get" => {
                let records = cx.read(Scan::prefix(owner, "x.test/")).await?;
                records
                    .iter()
                    .map(|it| String::from_utf8_lossy(it.value()))
                    .collect()
            }
            "loaded" => cx.account_state::<Note>(owner.as_str()).unwrap().0.clone(),
            "sleep" => {
                cx.sleep(Duration::from_secs(5)).await;
                "awake".into()
            }
            "ask" => {
                let ping = crate::ext::ping::request(request.sender().clone());
                format!("{}", cx.run(owner, ping).await.is_ok())
            }
            "fetch" => match cx
                .http(HttpRequest::post("http://web.test/", 2), b"hi".into())
                .await
            {
                Ok(it) => format!("{} {}", it.status(), String::from_utf8_lossy(it.body())),
                Err(error) => error.to_string(),
            },
            "wait" => {
                let signal = poll_fn(|waker| {
                    let mut signal = self.signal.lock().unwrap();
                    signal.1 = Some(waker.waker().clone());
                    if signal.0 {
                        Poll::Ready(())
                    } else {
                        Poll::Pending
                    }
                });
                cx.wait(signal).await;
                "signalled".into()
            }
            "hang" => pending().await,
            "invalid" => "\0".into(),
            "flood" => {
                let start = |_: &usize| {
                    cx.spawn_background(async |cx| cx.sleep(Duration::from_secs(9)).await)
                };
                (0..20_000).filter(start).count().to_string()
            }
            _ => return Err(Condition::BadRequest.into()),
        };
        request.answer(cx, Element::new("answer", NS).with_text(answer));
        request.done(cx);
        Ok(())
    }

    fn message_stored(&self, _: &mut Context, account: &BareAddress, message: &Message) {
        self.note(format!("stored {account} {}", message.body().unwrap()));
    }

    fn session_ended(&self, cx: &mut Context, session: SessionId) {
        self.note(format!("ended {}", cx.address_of(session).unwrap()));
    }

    fn load_account(&self, loader: &mut Loader<'_>) -> Result<(), StoreError> {
        let records = loader.read("x.test/")?;
        *loader.state() = Note(
            records
                .iter()
                .map(|it| String::from_utf8_lossy(it.value()))
                .collect(),
        );
        Ok(())
    }

    fn account_created(&self, _: &mut Context, account: &BareAddress) {
        self.note(format!("created {account}"));
    }

    async fn remove_account(&self, cx: &mut Context, account: &BareAddress) {
        let left = cx.read(Scan::prefix(account, "x.test/")).await.unwrap();
        self.note(format!("removing {account} with {}", left.len()));
    }
}

fn probed(disk: &Arc<Disk>) -> (Rig, Probe) {
    let (probe, identity) = (Probe::default(), Identity::new("component", "generic"));
    let config = config_of(domain())
        .with_storage(disk.clone())
        .with_module(probe.clone());
    (
        Rig::new(
            config
                .with_service("echo.a.test", identity, probe.clone())
                .unwrap(),
        ),
        probe,
    )
}

fn query(name: &str) -> String {
    format!("<{name} xmlns='{NS}'>tea</{name}>")
}

fn answer(reply: &Element) -> String {
    reply
        .child_text("answer", NS)
        .map_or_else(|| gist(reply), Into::into)
}

#[test]
fn a_message_is_changed_before_it_is_copied_and_refused_before_anyone_has_it() {
    let (mut rig, _) = probed(&Arc::default());
    let [ada, desk, bo] = rig.online(["ada@a.test/r", "ada@a.test/desk", "bo@a.test/r"]);
    rig.ask(desk, "set", "", "<enable xmlns='urn:xmpp:carbons:2'/>");
    for body in ["spam", "drop", "darn", "fine"] {
        rig.chat(ada, BO, body);
    }
    assert_eq!(rig.gists(ada), ["policy-violation"]);
    assert_eq!(rig.gists(bo), ["****", "fine"]);
    assert_eq!(rig.gists(desk), ["sent ****", "sent fine"]);

    let far = rig.far_side();
    rig.send(
        far,
        &format!("<message from='{FAR}' to='{BO}'><body>darn</body></message>"),
    );
    assert_eq!(rig.gists(bo), ["****"]);
}

#[test]
fn what_a_module_makes_unwritable_is_an_error_and_ends_no_stream() {
    let (mut rig, _) = probed(&Arc::default());
    let [ada, bo] = rig.online(["ada@a.test/r", "bo@a.test/r"]);
    rig.chat(ada, BO, "break");
    rig.request(ada, "get", "", &query("invalid"));
    assert_eq!(rig.gists(ada), ["internal-server-error"; 2]);
    rig.chat(ada, BO, "fine");
    assert_eq!(rig.gists(bo), ["fine"]);
}

#[test]
fn a_message_for_someone_absent_is_reported_once_when_it_is_stored() {
    let disk = Arc::<Disk>::default();
    let (mut rig, probe) = probed(&disk);
    let [ada] = rig.online(["ada@a.test/r"]);
    disk.is_full.store(true, Relaxed);
    rig.chat(ada, BO, "refused");
    disk.is_full.store(false, Relaxed);
    rig.chat(ada, BO, "away");
    assert_eq!(
        probe.take(),
        ["created ada@a.test", "stored bo@a.test away"]
    );

    // A phone that has gone silent counts as there, until its connection is known to be lost.
    let phone = managed(&mut rig, "bo@a.test/phone");
    rig.chat(ada, BO, "silent");
    rig.wait(5);
    assert_eq!(probe.take(), ["created bo@a.test"]);
    rig.on(phone).cut();
    rig.chat(ada, BO, "detached");
    assert_eq!(
        probe.take(),
        ["stored bo@a.test silent", "stored bo@a.test detached"]
    );
    rig.send(ada, "</stream:stream>");
    rig.wait(601);
    assert_eq!(
        probe.take(),
        ["ended ada@a.test/r", "ended bo@a.test/phone"]
    );
}

#[test]
fn records_outlive_a_restart_and_go_with_their_account() {
    let disk = Arc::<Disk>::default();
    let (mut rig, _) = probed(&disk);
    let ada = rig.log_in("ada@a.test/r");
    assert_eq!(rig.outcome(ada, "set", "", &query("put")), "result");
    assert_eq!(
        rig.outcome(ada, "set", "", &query("put-two")),
        "not-acceptable"
    );

    let (mut rig, probe) = probed(&disk);
    let ada = rig.log_in("ada@a.test/r");
    for name in ["get", "loaded"] {
        rig.request(ada, "get", "", &query(name));
        assert_eq!(answer(&rig.one(ada)), "tea");
    }
    rig.with(|server, now| server.unregister(now, &ADA.parse().unwrap()));
    // It is told as a module, and as a service.
    let removing = "removing ada@a.test with 1";
    assert_eq!(probe.take(), [removing, removing, "ended ada@a.test/r"]);
    assert_eq!(disk.records.read(&Scan::prefix(ADA, "")).unwrap(), []);
}

#[test]
fn a_handler_that_waits_holds_up_its_sender_and_nobody_else() {
    let (mut rig, probe) = probed(&Arc::default());
    let [ada, bo] = rig.online(["ada@a.test/r", "bo@a.test/r"]);
    rig.request(ada, "get", "", &query("sleep"));
    rig.request(ada, "get", "", &query("wait"));
    rig.chat(ada, BO, "after");
    rig.chat(bo, ADA, "meanwhile");
    assert_eq!(rig.gists(ada), ["meanwhile"]);
    rig.wait(5);
    assert_eq!(answer(&rig.one(ada)), "awake");
    assert_eq!(rig.gists(bo), NOTHING);

    let waker = std::mem::replace(&mut *probe.signal.lock().unwrap(), (true, None)).1;
    waker.unwrap().wake();
    rig.input(Input::Wake);
    assert_eq!(answer(&rig.one(ada)), "signalled");
    assert_eq!(rig.gists(bo), ["after"]);
}

#[test]
fn a_handler_that_waits_without_its_context_fails_and_the_server_goes_on() {
    let (mut rig, _) = probed(&Arc::default());
    let ada = rig.log_in("ada@a.test/r");
    assert_eq!(
        rig.outcome(ada, "get", "", &query("hang")),
        "internal-server-error"
    );
    assert_eq!(
        rig.outcome(ada, "get", "", &query("unknown")),
        "bad-request"
    );
}

#[test]
fn tasks_in_the_background_are_bounded() {
    let (mut rig, _) = probed(&Arc::default());
    let ada = rig.log_in("ada@a.test/r");
    for (started, pause) in [("10000", 1), ("0", 9), ("10000", 0)] {
        assert_eq!(answer(&rig.ask(ada, "get", "", &query("flood"))), started);
        rig.wait(pause);
    }
}

#[test]
fn an_http_request_gets_its_response_or_times_out() {
    let (mut rig, _) = probed(&Arc::default());
    let ada = rig.log_in("ada@a.test/r");
    rig.request(ada, "get", "", &query("fetch"));
    let id = rig
        .take_outputs()
        .into_iter()
        .find_map(|output| match output {
            Output::Http(id, HttpCommand::Start(request)) if request.method() == "POST" => Some(id),
            _ => None,
        });
    let id = id.unwrap();
    rig.input(Input::Http(id, HttpEvent::WantsBody));
    let is_body =
        |it: &Output| matches!(it, Output::Http(_, HttpCommand::Body(body)) if body == b"hi");
    assert!(rig.take_outputs().iter().any(is_body));
    for event in [
        HttpEvent::Response(200, &[]),
        HttpEvent::Body(b"ok"),
        HttpEvent::Finished,
    ] {
        rig.input(Input::Http(id, event));
    }
    assert_eq!(answer(&rig.one(ada)), "200 ok");

    rig.request(ada, "get", "", &query("fetch"));
    rig.wait(30);
    assert_eq!(answer(&rig.one(ada)), "no answer came in time");
}

#[test]
fn a_service_has_its_domain_and_is_found_by_discovery() {
    let (mut rig, probe) = probed(&Arc::default());
    let ada = rig.log_in("ada@a.test/r");
    let disco = |kind| format!("<query xmlns='http://jabber.org/protocol/disco#{kind}'/>");
    let items = rig.ask(ada, "get", "a.test", &disco("items")).to_string();
    assert!(items.contains("jid='echo.a.test'"), "{items}");
    let info = rig
        .ask(ada, "get", "echo.a.test", &disco("info"))
        .to_string();
    assert!(
        info.contains("category='component'") && info.contains(NS),
        "{info}"
    );

    rig.chat(ada, "parrot@echo.a.test/perch", "hello");
    assert_eq!(rig.gists(ada), ["hello"]);
    assert_eq!(
        rig.outcome(ada, "set", "parrot@echo.a.test", &query("put")),
        "result"
    );
    assert_eq!(
        rig.outcome(ada, "get", "parrot@echo.a.test", &disco("info")),
        "service-unavailable"
    );

    probe.take();
    let [one, two] = ["one", "two"].map(|it| Address::new(&format!("{it}@echo.a.test")).unwrap());
    rig.with(|server, now| server.send(now, Message::chat(one, "hello").with_sender(two)))
        .unwrap();
    assert_eq!(probe.take(), ["Loop"]);
}

#[test]
fn a_handler_can_ask_its_own_sender() {
    let (mut rig, _) = probed(&Arc::default());
    let ada = rig.log_in("ada@a.test/r");
    rig.request(ada, "get", "echo.a.test", &query("ask"));
    let ping = rig.one(ada);
    rig.send(
        ada,
        &format!(
            "<iq type='result' to='echo.a.test' id='{}'/>",
            ping.attr("id").unwrap()
        ),
    );
    assert_eq!(answer(&rig.one(ada)), "true");
}

const NS: &str = "urn:example:probe";
