//! Tercet's blocking client as the bot, as a user's test would have it.

use std::io;
use std::time::Duration;

use tercet::client::Config;
use tercet::ext::roster::Contacts;
use tercet::net::Transport;
use tercet::stanza::MessageKind;
use tercet::transport::{Roots, TlsConfig};
use tercet::{Event, Presence};
use tercet_conform::{Runner, Scenario, Target, Verdict};
use tercet_std::{Client, Options};

struct Bot(Client);

impl Drop for Bot {
    fn drop(&mut self) {
        self.0.driver().with(tercet::net::Engine::close);
    }
}

fn start(target: &Target) -> io::Result<Bot> {
    let roots = Roots::from_pem(std::fs::read(target.ca_file())?).unwrap();
    let config = Config::new(target.address().clone(), target.password())
        .with_server(target.endpoint().clone())
        .with_lang("en")
        .with_extension(Contacts::new().with_fetch_at_login(true));
    let options = Options::new().with_tls(TlsConfig::new().with_roots(roots));
    let client = Client::spawn(config, options);
    let bot = Bot(client.clone());
    std::thread::spawn(move || {
        for event in client.events() {
            let _unless_closed = match event {
                Event::Online(_) => client.send(Presence::available()),
                Event::Message(it) if it.kind() == MessageKind::Chat && it.body().is_some() => {
                    client.send(it.reply(it.body().unwrap()))
                }
                _ => continue,
            };
        }
    });
    Ok(bot)
}

fn runner() -> Runner {
    Runner::in_process(start).with_patience(Duration::from_secs(20))
}

#[test]
fn our_client_passes_all_that_it_is_asked() {
    let report = runner().run(&Scenario::built_in()).unwrap();
    let outcomes = report.outcomes().iter();
    let others = outcomes.filter(|it| it.verdict() != Verdict::Pass);
    // After a conflict it stays away, which leaves nothing to judge.
    let others = Vec::from_iter(others.map(|it| (it.scenario().name(), it.verdict())));
    assert_eq!(others, [("stream-conflict", Verdict::Skipped)], "{report}");
}

#[test]
fn a_failure_shows_what_led_to_it_on_each_transport() {
    let scenarios = Scenario::parse_all(
        "check rolls-dice
           about A request to roll is answered
           rule Our own protocol, MUST
           log-in
           send <iq type='get' id='dice' from='{friend}'><roll xmlns='urn:example'/></iq>
           expect <iq id='dice'/>
           require <iq type='result'/>",
    );
    let scenarios = scenarios.unwrap();
    for transport in [
        Transport::StartTls,
        Transport::DirectTls,
        Transport::SecureWebSocket,
    ] {
        let report = runner().with_transport(transport).run(&scenarios).unwrap();
        let [echo, dice] = report.outcomes() else {
            panic!("{report}");
        };
        assert_eq!(
            (echo.verdict(), dice.verdict()),
            (Verdict::Pass, Verdict::Fail)
        );
        assert!(
            dice.reason()
                .unwrap()
                .starts_with("expected <iq type='result'/>, found")
        );
        let last = dice.exchange().last().unwrap();
        assert!(
            last.starts_with("C: <iq") && last.contains("service-unavailable"),
            "{report}"
        );
        assert!(!report.is_ok() && report.transport() == transport);
    }
}

#[test]
fn a_transport_without_checks_is_refused() {
    let error = runner().with_transport(Transport::Bosh).run(&[]);
    assert_eq!(error.unwrap_err().kind(), io::ErrorKind::Unsupported);
}
