use tercet::Event;
use tercet::client::Config;
use tercet::ext::muc;
use tercet::ext::ping::Ping;
use tercet::ext::register::*;
use tercet::net::Transport;
use tercet::testing::address;
use tercet_std::Client;
use tercet_tests::peers::solve_captcha;
use tercet_tests::proxy::{Cut, Proxy};
use tercet_tests::{Peer, Server, each_server, unique};

use super::{connect, equipped, options, try_connect, wait_for};

each_server!(
    an_account_is_made_and_deleted,
    a_form_is_submitted_on_a_later_connection,
    a_reconnect_uses_the_new_password,
    refusals_are_told_apart,
    a_nickname_is_registered_with_a_service,
);

fn guest(peer: &Peer) -> Client {
    connect(peer, Config::before_login(address(peer.domain())))
}

fn an_account_is_made_and_deleted(server: Server) {
    let peer = server.shared();
    let client = guest(peer);
    assert_eq!(client.run(IsSupported), Ok(true));
    let name = unique("new");
    let bound = client.run(SignUp::new(&name, "p<&ä>w")).unwrap();
    assert_eq!(
        (bound.local(), bound.is_bare()),
        (Some(name.as_str()), false)
    );
    assert_eq!(client.run(IsSupported), Ok(true));
    assert!(client.run(FetchForm::server()).unwrap().is_registered());

    client.run(Unregister::account()).unwrap();
    let last = std::iter::from_fn(|| client.recv()).last();
    assert!(matches!(last, Some(Event::Closed)), "{last:?}");
    assert!(try_connect(peer, Config::new(bound, "p<&ä>w")).is_err());
}

fn a_form_is_submitted_on_a_later_connection(server: Server) {
    let peer = server.shared();
    let mut form = guest(peer).run(FetchForm::server()).unwrap();
    let name = unique("slow");
    form.fill("username", &name).unwrap();
    form.fill("password", "pencil").unwrap();
    guest(peer).run(Submit::server(form)).unwrap();
    connect(
        peer,
        Config::new(address(&format!("{name}@{}", peer.domain())), "pencil"),
    );
}

#[test]
#[ignore = "needs ejabberd; Prosody has no CAPTCHA"]
fn a_captcha_is_solved() {
    let peer = equipped(Server::Ejabberd);
    let challenge = || match guest(peer).run(SignUp::new(unique("human"), "pencil")) {
        Err(Error::Incomplete(form)) => *form,
        other => panic!("expected a CAPTCHA, found {other:?}"),
    };
    let mut wrong = challenge();
    wrong.fill("ocr", "wrong").unwrap();
    assert!(matches!(
        guest(peer).run(SignUp::from_form(wrong)),
        Err(Error::NotAllowed(_))
    ));

    let mut form = challenge();
    let source = &form.form().field("ocr").unwrap().media()[0].sources()[0];
    let answer = solve_captcha(form.data(source.uri()).unwrap().bytes()).to_owned();
    form.fill("ocr", answer).unwrap();
    guest(peer).run(SignUp::from_form(form)).unwrap();
}

fn a_reconnect_uses_the_new_password(server: Server) {
    let peer = server.shared();
    let kit = peer.account("kit");
    let proxy = Proxy::to(&peer.endpoint(Transport::StartTls));
    let client =
        Client::connect(kit.config().with_server(proxy.endpoint()), options(peer)).unwrap();
    wait_for(&client, |event| {
        matches!(event, Event::Online(_)).then_some(())
    });
    client.run(ChangePassword::new("fountain pen")).unwrap();

    proxy.cut_now(Cut::Closed);
    wait_for(&client, |event| {
        matches!(event, Event::Resumed | Event::Online(_)).then_some(())
    });
    client.run(Ping::server()).unwrap();
    assert!(try_connect(peer, kit.config()).is_err());
    connect(peer, Config::new(kit.address(), "fountain pen"));
}

fn refusals_are_told_apart(server: Server) {
    let peer = server.shared();
    let taken = peer.account("taken");
    assert_eq!(
        guest(peer).run(SignUp::new(taken.user(), "pencil")),
        Err(Error::Conflict)
    );

    // That host has no registration module.
    let without = || connect(peer, Config::before_login(peer.service("anon")));
    assert_eq!(without().run(IsSupported), Ok(false));
    assert_eq!(
        without().run(SignUp::new("kit", "pencil")),
        Err(Error::Unsupported)
    );

    let closed = match server {
        Server::Prosody | Server::Tercet => server.private().with_host_config(
            r#"registration_blocklist = { "127.0.0.1" }; registration_allowlist = { "127.0.0.2" }"#,
        ),
        Server::Ejabberd => server.private().with_module("mod_register access: none"),
    };
    let refusal = guest(&closed.start()).run(SignUp::new("kit", "pencil"));
    assert!(matches!(refusal, Err(Error::NotAllowed(_))), "{refusal:?}");
}

/// Prosody's rooms take registrations, and ejabberd's room service.
fn a_nickname_is_registered_with_a_service(server: Server) {
    let peer = server.shared();
    let client = peer.account("kit").connect_std();
    let service = match server {
        Server::Ejabberd => peer.service("conference"),
        Server::Prosody | Server::Tercet => {
            let room = peer.room();
            client.run(muc::Create::new(&room, "kit")).unwrap();
            room
        }
    };
    let mut form = client.run(FetchForm::new(&service)).unwrap();
    assert!(!form.is_registered());
    form.fill("muc#register_roomnick", unique("nick")).unwrap();
    client.run(Submit::new(&service, form)).unwrap();
    assert!(
        client
            .run(FetchForm::new(&service))
            .unwrap()
            .is_registered()
    );
    client.run(Unregister::new(&service)).unwrap();
    assert!(
        !client
            .run(FetchForm::new(&service))
            .unwrap()
            .is_registered()
    );
}
