//! Files sent directly, with Libervia, Dino and QXmpp at the far end.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use tercet::ext::blocking::Block;
use tercet::ext::bytestream::{Bytestreams, Route};
use tercet::ext::ping::Ping;
use tercet::ext::transfer::{Event, Sent, Transfers};
use tercet::stanza::PresenceKind;
use tercet::{Address, Message, Presence, Rng};
use tercet_std::{Client, Options, files};
use tercet_tests::events::{news, wait_for};
use tercet_tests::process::Process;
use tercet_tests::{
    Account, PATIENCE, Server, clients, each_server, is_without_a_network, own_server, scratch_dir,
    script, wait_until,
};

each_server!(
    libervia_both_ways_on_every_route,
    qxmpp_both_ways_by_stream_initiation
);
own_server!(
    libervia_both_ways_on_every_route,
    qxmpp_both_ways_by_stream_initiation,
    dino_takes_a_file
);

/// The settings that leave only `route`.
fn only(route: Route) -> Bytestreams {
    match route {
        Route::Direct => Bytestreams::new().with_server_proxy(false),
        Route::Proxy => Bytestreams::new().with_direct(false),
        _ => Bytestreams::new()
            .with_direct(false)
            .with_server_proxy(false),
    }
}

fn connect(account: &Account, streams: Bytestreams, options: Options) -> Client {
    let config = account
        .config()
        .with_extension(streams)
        .with_extension(Transfers::new());
    let client = Client::connect(config, options.with_tls(account.tls())).unwrap();
    client.send(Presence::available()).unwrap().wait().unwrap();
    client
}

/// It offers SOCKS5, but its first socket is the only one that works.
fn behind_a_firewall(account: &Account) -> Client {
    let first = std::sync::Mutex::new(Some(()));
    let options = Options::new().with_socket_options(move |_| {
        first
            .lock()
            .unwrap()
            .take()
            .ok_or(std::io::ErrorKind::PermissionDenied.into())
    });
    connect(account, Bytestreams::new(), options)
}

fn new_file(name: &str) -> (PathBuf, Vec<u8>) {
    let mut rng = Rng::from_seed(tercet_std::random_seed());
    let (path, bytes) = (
        scratch_dir("out").join(name),
        (0..3_001).flat_map(|_| rng.bytes::<100>()).collect(),
    );
    fs::write(&path, &bytes).unwrap();
    (path, bytes)
}

#[track_caller]
fn send(client: &Client, device: &Address, path: &Path) -> Sent {
    let sending = client.start(files::send(device, path).unwrap());
    sending
        .wait_timeout(PATIENCE)
        .expect("it takes too long")
        .unwrap()
}

#[track_caller]
fn receive(client: &Client, bytes: &[u8], route: Route) {
    let Event::Offered(offer) = news(client, |_| true) else {
        unreachable!()
    };
    let file = client
        .run(files::Receive::new(&offer, 1 << 20, scratch_dir("in")))
        .unwrap();
    assert_eq!((file.route(), file.is_verified()), (route, true));
    assert!(fs::read(file.path()).unwrap() == bytes);
}

#[track_caller]
fn arrives(path: &Path, bytes: &[u8]) {
    wait_until("the file is saved", || {
        fs::read(path).is_ok_and(|it| it == bytes)
    });
}

fn libervia_both_ways_on_every_route(server: Server) {
    if !is_without_a_network() {
        return;
    }
    let peer = server.private().start();
    let (ada, bo, home) = (
        peer.account("ada"),
        peer.account("bo"),
        scratch_dir("libervia"),
    );
    // It fails to activate a proxy of its own, and then falls back. Without one, it takes ours.
    bo.connect_std()
        .run(Block::new([peer.service("proxy")]))
        .unwrap();
    let device: Address = bo.address().with_resource("li").unwrap();
    let mut libervia = Process::spawn(
        Command::new("dbus-run-session")
            .env_clear()
            .envs([
                ("PATH", "/usr/bin"),
                ("LANG", "C.UTF-8"),
                ("PYTHONUNBUFFERED", "1"),
            ])
            .env("HOME", &home)
            .current_dir(&home)
            .arg("python3")
            .arg(script("libervia_driver.py"))
            .args([
                device.as_str(),
                bo.password(),
                &bo.endpoint().port().to_string(),
            ]),
    );
    libervia.line_with("READY");
    for route in [Route::Direct, Route::Proxy, Route::InBand] {
        let client = match route {
            Route::InBand => behind_a_firewall(&ada),
            _ => connect(&ada, only(route), Options::new()),
        };
        let name = format!("{route:?}.bin");
        let (path, bytes) = new_file(&name);
        libervia.send_line(&format!("{} {}", client.address(), path.display()));
        receive(&client, &bytes, route);

        assert_eq!(send(&client, &device, &path).route(), route);
        arrives(&home.join(name), &bytes);
    }
}

fn qxmpp_both_ways_by_stream_initiation(server: Server) {
    if !is_without_a_network() {
        return;
    }
    let peer = server.private().start();
    let (ada, bo, inbox) = (
        peer.account("ada"),
        peer.account("bo"),
        scratch_dir("qxmpp").join("file"),
    );
    let mut qxmpp = Process::spawn(
        clients::qxmpp()
            .args([
                bo.address().as_str(),
                bo.password(),
                &bo.endpoint().port().to_string(),
            ])
            .arg(bo.ca_file()),
    );
    qxmpp.line_with("READY");
    qxmpp.send_line(&format!("inbox {}", inbox.display()));
    let device: Address = qxmpp.line_with("INBOX")["INBOX ".len()..].parse().unwrap();
    for route in [Route::Direct, Route::Proxy, Route::InBand] {
        let (client, (path, bytes)) = (
            connect(&ada, only(route), Options::new()),
            new_file("a.bin"),
        );
        assert_eq!(send(&client, &device, &path).route(), route);
        assert_eq!(qxmpp.line_with("FILE"), "FILE 0");
        arrives(&inbox, &bytes);
        // It offers no loopback address.
        if route != Route::Direct {
            let method = if route == Route::Proxy {
                "socks"
            } else {
                "ibb"
            };
            qxmpp.send_line(&format!(
                "file {} {} {method}",
                client.address(),
                path.display()
            ));
            receive(&client, &bytes, route);
            assert_eq!(qxmpp.line_with("FILE"), "FILE 0");
        }
    }
}

fn dino_takes_a_file(server: Server) {
    if !is_without_a_network() {
        return;
    }
    let tables = "[[listener]]\naddress = '127.0.0.1:5222'";
    let peer = server.private().with_config(tables).start();
    let (ada, bo, home) = (peer.account("ada"), peer.account("bo"), scratch_dir("dino"));
    let (client, other) = (
        connect(&ada, Bytestreams::new(), Options::new()),
        bo.connect_std(),
    );
    for (asker, asked) in [(&client, &other), (&other, &client)] {
        for (from, to, kind) in [
            (asker, asked, PresenceKind::Subscribe),
            (asked, asker, PresenceKind::Subscribed),
        ] {
            from.send(Presence::new(kind).with_recipient(to.address().to_bare()))
                .unwrap();
            from.run(Ping::server()).unwrap();
        }
    }
    let mut command = Command::new(script("dino.sh"));
    let dino = Process::spawn(
        command
            .env_remove("DISPLAY")
            .arg(&home)
            .args([bo.address().as_str(), bo.password()]),
    );
    let device = wait_for(&client, |event| match event {
        tercet::Event::Presence(it) => it
            .sender()
            .filter(|it| it.resource() == Some("dino"))
            .cloned(),
        _ => None,
    });
    // It ignores a file in a conversation that it does not have yet.
    client
        .send(Message::chat(&device, "Here it comes"))
        .unwrap();
    wait_until("it has the conversation", || {
        dino.log().contains("Here it comes")
    });
    std::thread::sleep(std::time::Duration::from_secs(2));
    let (path, bytes) = new_file("a.bin");
    assert!(send(&client, &device, &path).is_confirmed());
    let saved = fs::read_dir(home.join(".local/share/dino/files"))
        .unwrap()
        .next();
    arrives(&saved.unwrap().unwrap().path(), &bytes);
}
