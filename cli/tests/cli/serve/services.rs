//! `--services`, on real sockets and a real disk.

use std::io::{Read, Write};
use std::net::TcpStream;

use tercet::ext::caps::{self, Advert};
use tercet::ext::disco::Info;
use tercet::stanza::Payload as _;
use tercet::xml::{Element, ElementRef};
use tercet_tests::raw;

use super::*;

pub(super) const ALL: &str = "[[listener]]\naddress = 'http://{1}'\n[[listener]]\naddress = 'socks5://{2}'\n\
                   [rooms]\n[archive]\n[proxy]\n[upload]\nuser-bytes = 3000000\n";

pub(super) fn ask(client: &mut Raw, kind: &str, to: &str, payload: &str) -> Element {
    client.send(&format!(
        "<iq type='{kind}' to='{to}' id='q'>{payload}</iq>"
    ));
    client.find("iq")
}

/// The path and the authorisation of a slot.
fn slot(
    client: &mut Raw,
    name: &str,
    size: usize,
    media_type: &str,
) -> Result<(String, String), String> {
    let request = format!(
        "<request xmlns='{UPLOAD}' filename='{name}' size='{size}' content-type='{media_type}'/>"
    );
    let answer = ask(client, "get", "upload.localhost", &request);
    let put = answer
        .child("slot", UPLOAD)
        .ok_or(answer.to_string())?
        .child("put", UPLOAD)
        .unwrap();
    let url = put.attr("url").unwrap();
    Ok((
        url[url.find("/upload/").unwrap()..].into(),
        put.child_text("header", UPLOAD).unwrap().into(),
    ))
}

fn head(method: &str, path: &str, headers: &str) -> String {
    format!("{method} {path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n{headers}\r\n")
}

fn put(site: &Site, (path, token): &(String, String), body: &str) -> String {
    let head = head(
        "PUT",
        path,
        &format!(
            "Authorization: {token}\r\nContent-Length: {}\r\n",
            body.len()
        ),
    );
    raw::exchange(site.ports.address(1), &(head + body))[9..12].into()
}

pub(super) fn get(site: &Site, path: &str, headers: &str) -> String {
    raw::exchange(site.ports.address(1), &head("GET", path, headers))
}

#[test]
fn nothing_is_served_unasked_and_a_service_says_what_it_lacks() {
    let site = Site::without_tls("");
    let server = site.serve();
    let items = ask(
        &mut site.raw("ada", "r"),
        "get",
        "localhost",
        "<query xmlns='http://jabber.org/protocol/disco#items'/>",
    );
    assert!(!items.to_string().contains("<item "), "{items}");
    drop(server);
    let check = |services| {
        site.command(&["serve", "--check", "--services", services])
            .run()
    };
    check("upload").fails(2, &["HTTP listener"]);
    check("rooms,tea").fails(2, &["tea", "archive"]);
    let all = check("all");
    assert!(
        all.stdout.contains("rooms at conference.localhost")
            && all.stderr.contains("left out: uploads"),
        "{all:?}"
    );
    let twice = Site::new("[rooms]\ndomain = 'localhost'");
    twice
        .command(&["serve", "--check"])
        .run()
        .fails(1, &["twice"]);
}

/// BOSH, WebSocket, direct TLS and components have listeners, and tests of their own.
#[test]
fn all_services_offer_what_xep_0479_asks_of_an_advanced_server() {
    let site = Site::without_tls(&format!("{ALL}[[relay]]\nhost = 'localhost'\n"));
    let _server = ready(&mut site.command(&["serve", "--services", "all"]));
    let (_, features) = Raw::authenticate(site.ports.address(0), "ada", PASSWORD);
    for ns in ["urn:xmpp:sm:3", "urn:xmpp:csi:0"] {
        assert!(
            features.children().any(|it| it.ns() == ns),
            "{ns} is not in {features}"
        );
    }
    let mut ada = site.raw("ada", "r");
    let hash = Advert::read(features.child("c", caps::NS).unwrap()).unwrap();
    for node in [String::new(), format!("node='{}'", hash.disco_node())] {
        let query = format!("<query xmlns='http://jabber.org/protocol/disco#info' {node}/>");
        let answer = ask(&mut ada, "get", "localhost", &query);
        let info = Info::read(answer.children().next().unwrap()).unwrap();
        assert!(hash.verify(&info).is_some(), "{answer}");
    }
    ada.send(&format!(
        "<presence to='{ROOM}/ada'><x xmlns='http://jabber.org/protocol/muc'/></presence>"
    ));
    for (entity, features) in [
        (
            "localhost",
            "urn:xmpp:carbons:2 urn:xmpp:blocking urn:xmpp:extdisco:2 vcard-temp jabber:iq:private",
        ),
        (
            "ada@localhost",
            "urn:xmpp:mam:2 urn:xmpp:push:0 urn:xmpp:pep-vcard-conversion:0 urn:xmpp:bookmarks:1#compat \
             pubsub#publish-options pubsub#persistent-items pubsub#access-whitelist pubsub#auto-subscribe \
             pubsub#filtered-notifications pubsub#config-node-max",
        ),
        (
            ROOM,
            "protocol/muc urn:xmpp:mam:2 muc#self-ping-optimization",
        ),
        ("upload.localhost", UPLOAD),
    ] {
        let info = ask(
            &mut ada,
            "get",
            entity,
            "<query xmlns='http://jabber.org/protocol/disco#info'/>",
        )
        .to_string();
        for feature in features.split(' ') {
            assert!(
                info.contains(&format!("{feature}'")),
                "{feature} is not in {info}"
            );
        }
    }
}

#[test]
fn a_slot_takes_one_put_of_its_size_and_what_is_put_never_runs() {
    let site = Site::without_tls(ALL);
    let _server = site.serve();
    let mut ada = site.raw("ada", "r");
    let page = slot(&mut ada, "../../server.db", 8, "text/html").unwrap();
    assert!(!page.0.contains(".."), "{}", page.0);
    assert_eq!(
        put(&site, &(page.0.clone(), "Bearer guess".into()), "<script>"),
        "403"
    );
    assert_eq!(
        ["<b>", "<script>!", "<script>", "<iframe>"].map(|it| put(&site, &page, it)),
        ["400", "413", "201", "403"]
    );
    let whole = get(&site, &page.0, "");
    for expected in [
        "200 OK",
        "application/octet-stream",
        "attachment;",
        "sandbox",
        "nosniff",
        "Allow-Origin: *",
        "\r\n\r\n<script>",
    ] {
        assert!(whole.contains(expected), "{expected} is not in {whole}");
    }
    for (range, status, end) in [
        ("1-3", 206, "\nscr"),
        ("-2", 206, "\nt>"),
        ("6-99", 206, "\nt>"),
        ("8-", 416, "\n"),
        ("x", 200, "<script>"),
    ] {
        let part = get(&site, &page.0, &format!("Range: bytes={range}\r\n"));
        assert!(
            part.starts_with(&format!("HTTP/1.1 {status}")) && part.ends_with(end),
            "{part}"
        );
    }
    assert!(get(&site, "/upload/../server.db", "").starts_with("HTTP/1.1 404"));

    let (large, body) = (
        slot(&mut ada, "a.png", 2_000_000, "image/png").unwrap(),
        "0123456789".repeat(200_000),
    );
    assert_eq!(put(&site, &large, &body), "201");
    let whole = get(&site, &large.0, "");
    assert!(whole.ends_with(&body) && whole[..600].contains("image/png"));
    assert!(
        slot(&mut ada, "b", 1_000_000, "")
            .unwrap_err()
            .contains("resource-constraint")
    );
    assert!(slot(&mut site.raw("bo", "r"), "b", 1_000_000, "").is_ok());
}

#[test]
fn a_kill_loses_nothing_acknowledged_and_leaves_no_part_of_a_file() {
    let site = Site::without_tls(ALL);
    let mut server = site.serve();
    let mut ada = site.raw("ada", "r");
    let [whole, cut] = ["whole", "cut"].map(|name| slot(&mut ada, name, 1_000_000, "").unwrap());
    let body = "x".repeat(1_000_000);
    assert_eq!(put(&site, &whole, &body), "201");
    let mut socket = raw::connect(site.ports.address(1));
    let start = head(
        "PUT",
        &cut.0,
        &format!("Authorization: {}\r\nContent-Length: 1000000\r\n", cut.1),
    );
    socket
        .write_all((start + &body[..600_000]).as_bytes())
        .unwrap();
    tercet_tests::wait_until("both files are begun", || {
        fs::read_dir(site.file("uploads")).unwrap().count() == 2
    });

    ada.send("<presence to='tea@conference.localhost/ada'><x xmlns='http://jabber.org/protocol/muc'/></presence>");
    for number in 0..300 {
        ada.send(&format!("<message type='groupchat' to='tea@conference.localhost'><body>{number}</body></message>"));
        ada.send(&raw::chat("bo@localhost", number, "tea"));
    }
    ada.ping();
    server.signal("KILL");
    server.wait();

    let _server = site.serve();
    for (user, archive) in [
        ("ada", "tea@conference.localhost"),
        ("ada", "ada@localhost"),
        ("bo", "bo@localhost"),
    ] {
        let count = "<query xmlns='urn:xmpp:mam:2'><set xmlns='http://jabber.org/protocol/rsm'><max>0</max></set></query>";
        let answer = ask(&mut site.raw(user, "r"), "set", archive, count).to_string();
        assert!(answer.contains("<count>300</count>"), "{answer}");
    }
    assert!(get(&site, &whole.0, "").ends_with(&body));
    assert!(get(&site, &cut.0, "").starts_with("HTTP/1.1 404"));
    assert_eq!(put(&site, &cut, &body), "201");
}

#[test]
#[ignore = "needs prlimit"]
fn a_full_disk_refuses_an_upload_and_keeps_no_part() {
    let site = Site::without_tls(ALL);
    let _server = ready(&mut site.limited("--fsize=1000000", &["serve"]));
    let slot = slot(&mut site.raw("ada", "r"), "large", 1_000_001, "").unwrap();
    assert_eq!(put(&site, &slot, &"x".repeat(1_000_001)), "507");
    assert_eq!(fs::read_dir(site.file("uploads")).unwrap().count(), 0);
    assert!(get(&site, &slot.0, "").starts_with("HTTP/1.1 404"));
}

#[test]
#[ignore = "needs prlimit"]
fn on_a_full_disk_a_room_passes_on_only_what_it_has_archived() {
    let site = Site::without_tls(ALL);
    let mut server = ready(&mut site.limited("--fsize=1000000", &["serve"]));
    let [mut ada, mut bo] = ["ada", "bo"].map(|user| {
        let mut client = site.raw(user, "r");
        client.send(&format!("<presence to='{ROOM}/{user}'><x xmlns='http://jabber.org/protocol/muc'/></presence>"));
        client.find("message");
        client.send(&format!("<iq type='set' id='1' to='{ROOM}'><query xmlns='http://jabber.org/protocol/muc#owner'><x xmlns='jabber:x:data' type='submit'/></query></iq>"));
        client.find("iq");
        client
    });
    let (mut echoed, mut refused) = (Vec::new(), 0);
    for number in 0..100 {
        let body = format!("{number} ").repeat(5000);
        ada.send(&format!(
            "<message type='groupchat' to='{ROOM}' id='{number}'><body>{body}</body></message>"
        ));
        match ada.find("message").attr("type") {
            Some("error") => refused += 1,
            _ => echoed.push(number.to_string()),
        }
    }
    assert!(refused > 0 && !echoed.is_empty(), "{refused}");
    let id = |message: ElementRef<'_>| message.attr("id").unwrap().to_owned();
    assert_eq!(
        Vec::from_iter(bo.ping().iter().map(|it| id(it.view()))),
        echoed
    );
    server.signal("KILL");
    server.wait();

    let (_server, mut ada) = (site.serve(), site.raw("ada", "r"));
    ada.send(&format!(
        "<iq type='set' to='{ROOM}' id='q'><query xmlns='urn:xmpp:mam:2'>\
         <set xmlns='http://jabber.org/protocol/rsm'><max>100</max></set></query></iq>"
    ));
    let results = std::iter::from_fn(|| ada.take().filter(|it| it.name() == "message"));
    let archived = results.map(|result| {
        let forwarded = result.children().flat_map(|it| it.children());
        id(forwarded
            .flat_map(|it| it.children())
            .find(|it| it.name() == "message")
            .unwrap())
    });
    assert_eq!(Vec::from_iter(archived), echoed);
}

#[test]
fn a_backup_has_the_uploads() {
    let site = Site::without_tls(ALL);
    let server = site.serve();
    let slot = slot(&mut site.raw("ada", "r"), "note", 3, "").unwrap();
    assert_eq!(put(&site, &slot, "tea"), "201");
    site.command(&["backup"])
        .arg(site.dir.join("copy"))
        .run()
        .succeeds();
    drop(server);
    fs::remove_dir_all(site.file("")).unwrap();
    fs::rename(site.dir.join("copy"), site.dir.join("data")).unwrap();
    let _server = site.serve();
    assert!(get(&site, &slot.0, "").ends_with("\r\n\r\ntea"));
}

/// Returns the socket, and the status of the proxy's answer.
fn socks(site: &Site, request: &[u8]) -> (TcpStream, u8) {
    let (mut socket, mut answer) = (raw::connect(site.ports.address(2)), [0; 49]);
    socket.write_all(&[&[5, 1, 0], request].concat()).unwrap();
    socket.read_exact(&mut answer[..4]).unwrap();
    if answer[3] == 0 {
        socket.read_exact(&mut answer[4..]).unwrap();
    }
    (socket, answer[3])
}

#[test]
fn the_proxy_joins_two_streams_with_one_hash_and_dials_nobody() {
    let site = Site::without_tls(ALL);
    let _server = site.serve();
    let [mut ada, mut bo] = ["ada", "bo"].map(|user| site.raw(user, "r"));
    let port = site.ports.address(0).port().to_be_bytes();
    assert_eq!(
        socks(&site, &[5, 1, 0, 1, 127, 0, 0, 1, port[0], port[1]]).1,
        2
    );

    // The SHA-1 of `s1ada@localhost/rbo@localhost/r`.
    let request = [
        &[5, 1, 0, 3, 40][..],
        b"6e9944742050d258bed836f3ec4f6f379731595d",
        &[0, 0],
    ]
    .concat();
    let activate = "<query xmlns='http://jabber.org/protocol/bytestreams' sid='s1'><activate>bo@localhost/r</activate></query>";
    let (mut target, _) = socks(&site, &request);
    assert!(
        ask(&mut ada, "set", "proxy.localhost", activate)
            .to_string()
            .contains("not-allowed")
    );
    let (mut sender, _) = socks(&site, &request);
    assert_eq!(socks(&site, &request).1, 2);
    assert!(
        ask(&mut bo, "set", "proxy.localhost", activate)
            .to_string()
            .contains("item-not-found")
    );
    assert_eq!(
        ask(&mut ada, "set", "proxy.localhost", activate).attr("type"),
        Some("result")
    );

    let (file, mut received) = (
        Vec::from_iter((0..20_000_000u32).map(|it| (it % 251) as u8)),
        Vec::new(),
    );
    std::thread::scope(|scope| {
        let file = &file;
        scope.spawn(move || sender.write_all(file).unwrap());
        target.read_to_end(&mut received).unwrap();
    });
    assert!(received == file);
}

#[test]
fn bosh_repeats_a_response_that_was_lost_and_host_meta_names_it() {
    let site = Site::without_tls(ALL);
    let _server = site.serve();
    let links = get(&site, "/.well-known/host-meta.json", "");
    assert!(
        links.contains("http://localhost/http-bind") && links.contains("ws://localhost/"),
        "{links}"
    );
    let post = |attributes: &str, content: &str| {
        let body = format!(
            "<body xmlns='http://jabber.org/protocol/httpbind' {attributes}>{content}</body>"
        );
        let head = head(
            "POST",
            "/http-bind",
            &format!("Content-Length: {}\r\n", body.len()),
        );
        let answer = raw::exchange(site.ports.address(1), &(head + &body));
        answer
            .split_once("\r\n\r\n")
            .unwrap()
            .1
            .parse::<Element>()
            .unwrap()
    };
    let first = post("rid='10' to='localhost' wait='30' hold='1'", "");
    let sid = first.attr("sid").unwrap();
    let auth = "<auth xmlns='urn:ietf:params:xml:ns:xmpp-sasl' mechanism='NONE'/>";
    let [once, again] = [(); 2].map(|()| post(&format!("rid='11' sid='{sid}'"), auth));
    assert!(once == again && once.children().count() == 1, "{once}");
    for attributes in [
        "rid='12' sid='guess'".into(),
        format!("rid='20' sid='{sid}'"),
        format!("rid='12' sid='{sid}'"),
    ] {
        assert_eq!(
            post(&attributes, "").attr("condition"),
            Some("item-not-found")
        );
    }
    assert_eq!(
        post("rid='1' to='other.test'", "").attr("condition"),
        Some("host-unknown")
    );

    // Each of these waits for the request before it, which never comes.
    let session = post("rid='1' to='localhost' wait='10' hold='1'", "");
    let early = format!("rid='3' sid='{}'", session.attr("sid").unwrap());
    let answers = std::thread::scope(|scope| {
        let posts = [(); 9].map(|()| scope.spawn(|| post(&early, "")));
        posts.map(|it| it.join().unwrap())
    });
    let refused = answers
        .iter()
        .filter(|it| it.attr("condition") == Some("policy-violation"));
    assert_eq!(refused.count(), 1);
}

pub(super) const ROOM: &str = "tea@conference.localhost";
const UPLOAD: &str = "urn:xmpp:http:upload:0";

#[test]
fn a_phone_that_is_lost_later_is_woken_although_another_device_was() {
    let site = Site::without_tls("[push]\n");
    let _server = site.serve();
    let mut ada = site.raw("ada", "service");
    let register = |name| {
        let mut device = site.raw("bo", name);
        let enable =
            format!("<enable xmlns='urn:xmpp:push:0' jid='ada@localhost/service' node='{name}'/>");
        let reply = ask(&mut device, "set", "bo@localhost", &enable);
        assert_eq!(reply.attr("type"), Some("result"));
        device
    };
    let mut tablet = register("tablet");
    tablet.send("</stream:stream>");
    while tablet.take().is_some() {}
    let mut phone = register("phone").online();
    phone.find("presence");

    ada.send(&raw::chat("bo@localhost/phone", 1, "wake up"));
    assert!(ada.find("iq").to_string().contains("node='tablet'"));
    drop(phone);
    assert!(ada.find("iq").to_string().contains("node='phone'"));
}
