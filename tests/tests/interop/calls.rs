//! Calls with stanza.js in Chromium, and ringing with slixmpp.

use tercet::ext::call::{self, Accept, Calls, Ending, Event, HangUp, Start, from_sdp, to_sdp};
use tercet::ext::jingle::{Action, Role};
use tercet::net::Transport;
use tercet::stanza::Payload;
use tercet::xml::Element;
use tercet::{Address, Presence};
use tercet_std::{Client, Options};
use tercet_tests::events::news;
use tercet_tests::process::Process;
use tercet_tests::{Peer, Server, clients, each_server, is_without_a_network, own_server};

each_server!(slixmpp_rings_and_is_rung);
own_server!(slixmpp_rings_and_is_rung);

fn browser(peer: &Peer) -> (Process, String) {
    let (bo, url) = (
        peer.account("bo"),
        peer.endpoint(Transport::SecureWebSocket),
    );
    let mut command = clients::node("stanza.mjs");
    let mut browser =
        Process::spawn(command.args([&url.to_string(), bo.address().as_str(), bo.password()]));
    let address = browser.line_with("READY")["READY ".len()..].into();
    (browser, address)
}

#[test]
#[ignore = "needs Chromium and Prosody"]
fn the_example_echoes_audio_in_a_call_each_way_with_stanza_js() {
    if !is_without_a_network() {
        return;
    }
    let (mut example, peer) = (clients::echo_call(), Server::Prosody.private().start());
    let (ada, (mut browser, device)) = (peer.account("ada"), browser(&peer));
    let mut echo = Process::spawn(
        example
            .args([
                ada.address().as_str(),
                &ada.endpoint().to_string(),
                "127.0.0.1",
                &device,
            ])
            .env("TERCET_PASSWORD", ada.password())
            .env("SSL_CERT_FILE", ada.ca_file()),
    );
    let call = echo.line_with("online").replace("online as", "call");
    for command in ["", &call] {
        browser.send_line(command);
        browser.send_line("count");
        browser.line_with("PACKETS");
        browser.send_line("end");
        assert_eq!(echo.line_with("ended"), "the call has ended: HungUpByPeer");
    }
}

#[test]
#[ignore = "needs Chromium"]
fn chromium_connects_audio_and_video_with_its_own_sdp_after_a_round_trip() {
    if !is_without_a_network() {
        return;
    }
    let peer = Server::Prosody.private().start();
    let (mut browser, _) = browser(&peer);
    browser.send_line("offer");
    for (author, command) in [(Role::Initiator, "answer"), (Role::Responder, "accept")] {
        let sdp: String = serde_json::from_str(&browser.line_with("SDP")["SDP ".len()..]).unwrap();
        let xml = Element::from(from_sdp(&sdp, author).unwrap()).to_string();
        let again = to_sdp(&Action::read(xml.parse::<Element>().unwrap().view()).unwrap()).unwrap();
        // These name addresses or the session, and are written anew. No XEP has a place for rtcp-xr.
        let rewritten = [
            "o=",
            "c=",
            "m=",
            "a=rtcp:",
            "a=rtcp-xr",
            "a=msid-semantic",
            "a=candidate",
        ];
        let kept = sdp
            .lines()
            .filter(|line| !rewritten.iter().any(|it| line.starts_with(it)));
        assert_eq!(
            Vec::from_iter(kept.filter(|line| !again.lines().any(|it| it == *line))),
            [""; 0]
        );
        browser.send_line(&format!("{command} {}", serde_json::json!(again)));
    }
    browser.line_with("CONNECTED");
}

fn slixmpp_rings_and_is_rung(server: Server) {
    let peer = server.shared();
    let (ada, bo) = (peer.account("ada"), peer.account("bo"));
    let config = ada.config().with_extension(Calls::new());
    let client = Client::connect(config, Options::new().with_tls(ada.tls())).unwrap();
    client.send(Presence::available()).unwrap().wait().unwrap();
    let mut phone = clients::slixmpp("channels.py", &bo, &[]);
    let incoming = || match news(&client, |it| matches!(it, Event::Incoming(_))) {
        Event::Incoming(call) => call,
        _ => unreachable!(),
    };
    let ends = |wanted: Ending| {
        news(
            &client,
            |it| matches!(it, Event::Ended { ending, .. } if *ending == wanted),
        )
    };

    phone.send_line(&format!("propose {} one", ada.address()));
    assert_eq!(incoming().id(), "one");
    phone.send_line(&format!("retract {} one", ada.address()));
    ends(Ending::Unanswered);

    phone.send_line(&format!("propose {} two", ada.address()));
    client.run(HangUp::new(&incoming())).unwrap();
    assert!(phone.line_with("REJECT").ends_with(" two"));

    phone.send_line(&format!("propose {} three", ada.address()));
    let call = incoming();
    let accepting = client.start(Accept::new(&call));
    assert_eq!(
        phone.line_with("PROCEED"),
        format!("PROCEED {} three", client.address())
    );
    client.run(HangUp::new(&call)).unwrap();
    assert_eq!(accepting.wait(), Err(call::Error::Ended));

    let offer = include_str!("../../../fuzz/seeds/sdp/audio");
    let call = client
        .run(Start::new(Address::from(bo.address()), offer))
        .unwrap();
    assert!(phone.line_with("PROPOSE").ends_with(call.id()));
    phone.send_line(&format!("reject {} {}", client.address(), call.id()));
    ends(Ending::Declined);
}
