//! `send` and `listen` through Prosody and ejabberd.

use std::io::{self, BufRead, BufReader, Read};

use tercet::ext::muc;
use tercet::ext::upload::Download;
use tercet::net::Transport;
use tercet_tests::clients::{GoSendxmppListener, send_with_go_sendxmpp};
use tercet_tests::process::Process;
use tercet_tests::{Account, Server, each_server, scratch_dir, wait_until};

use crate::messages::ride_out_cuts;
use crate::support::{Run, as_user, bodies, listening, numbered, objects, on_terminal};

each_server!(
    every_scheme_reaches_go_sendxmpp_and_back,
    cut_links_lose_and_repeat_nothing,
    what_listen_did_not_print_is_there_next_time,
    an_interrupted_listener_leaves_the_rest,
    a_restart_loses_no_line_silently,
    a_message_to_nobody_fails,
    a_room_is_written_and_read,
    no_create_sends_only_to_rooms_that_exist,
    a_file_is_uploaded_and_linked
);

fn pair(server: Server) -> (Account, Account) {
    (
        server.shared().account("ada"),
        server.shared().account("bo"),
    )
}

fn send(from: &Account, to: &Account, lines: &[String]) {
    as_user(from, &["send", to.address().as_str()])
        .feed(lines.join("\n"))
        .succeeds();
}

fn take(account: &Account, count: usize) -> Vec<String> {
    bodies(
        listening(&mut as_user(
            account,
            &["listen", "--count", &count.to_string()],
        ))
        .finish(),
    )
}

fn every_scheme_reaches_go_sendxmpp_and_back(server: Server) {
    use Transport::*;

    let (ada, bo) = pair(server);
    let mut other = GoSendxmppListener::start(&bo);
    for transport in [StartTls, DirectTls, SecureWebSocket, SecureBosh] {
        let url = server.shared().endpoint(transport).to_string();
        let mut send = as_user(&ada, &["send", bo.address().as_str(), &url]);
        send.args(["--server", &url]).run().succeeds();
        assert_eq!(
            other.next_message(),
            (ada.address().to_string(), url.clone())
        );

        let listener =
            listening(as_user(&ada, &["listen", "--count", "1"]).args(["--server", &url]));
        send_with_go_sendxmpp(&bo, ada.address().as_str(), "Grüße & <more>");
        assert_eq!(bodies(listener.finish()), ["Grüße & <more>"]);
    }
    let url = server.shared().endpoint(WebSocket).to_string();
    let mut plain = as_user(&ada, &["listen", "--count", "0"]);
    plain
        .args(["--server", &url])
        .run()
        .fails(1, &["--allow-plaintext"]);
}

fn cut_links_lose_and_repeat_nothing(server: Server) {
    let (ada, bo) = pair(server);
    assert!(ride_out_cuts(&ada, &bo, [5, 0]).is_sorted());
    let received = ride_out_cuts(&ada, &bo, [0, 5]);
    // ejabberd shuffles what is on its way to a session while that is being resumed.
    assert!(received.is_sorted() || server == Server::Ejabberd);
}

fn what_listen_did_not_print_is_there_next_time(server: Server) {
    let (ada, bo) = pair(server);
    let lines = numbered(6);
    send(&ada, &bo, &lines);
    // Neither sending nor a pipe without a reader takes any.
    send(&bo, &ada, &lines[..1]);
    let (_, closed) = io::pipe().unwrap();
    assert!(
        as_user(&bo, &["listen"])
            .stdout(closed)
            .output()
            .unwrap()
            .status
            .success()
    );

    assert_eq!(take(&bo, 1), lines[..1]);
    assert_eq!(take(&bo, 2), lines[1..3]);
    assert_eq!(take(&bo, 3), lines[3..]);
}

fn an_interrupted_listener_leaves_the_rest(server: Server) {
    let (ada, bo) = pair(server);
    // More than a pipe holds, so that it is stuck in a write when the signal comes.
    let lines: Vec<_> = numbered(40)
        .iter()
        .map(|it| format!("{it:-<5000}"))
        .collect();
    send(&ada, &bo, &lines);
    let (reader, writer) = io::pipe().unwrap();
    let mut child = as_user(&bo, &["listen", "--json"])
        .stdout(writer)
        .spawn()
        .unwrap();
    let (mut reader, mut printed) = (BufReader::new(reader), String::new());
    while !printed.contains("1---") {
        assert!(reader.read_line(&mut printed).unwrap() > 0);
    }
    let kill = format!("kill -INT {}", child.id());
    Process::spawn(std::process::Command::new("sh").args(["-c", &kill])).finish();
    assert!(child.wait().unwrap().success());
    reader.read_to_string(&mut printed).unwrap();

    let mut seen = bodies(printed.lines().filter(|line| line.ends_with('}')));
    assert!(seen.len() < lines.len());
    seen.extend(take(&bo, lines.len() - seen.len()));
    assert_eq!(seen, lines);
}

fn a_restart_loses_no_line_silently(server: Server) {
    let mut peer = server.private().start();
    let (ada, bo) = (peer.account("ada"), peer.account("bo"));
    let mut listener = listening(&mut as_user(&bo, &["listen"]));
    let mut send = Process::spawn(&mut as_user(
        &ada,
        &["send", bo.address().as_str(), "--trace"],
    ));
    send.send_line("before");
    listener.line_with("before");
    wait_until("it is confirmed", || send.log().contains("<<< <a "));
    peer.stop();
    wait_until("it notices", || send.log().contains("trying again"));
    send.send_line("meanwhile");
    peer.restart();
    assert!(send.wait().success());
    listener.line_with(r#""kind":"online""#);
    listener.line_with("meanwhile");
}

fn a_message_to_nobody_fails(server: Server) {
    let ada = server.shared().account("ada");
    let outcome = as_user(&ada, &["send", "nobody@localhost"]).feed("one\n");
    outcome.fails(1, &["line 1: refused: service-unavailable"]);
}

fn no_create_sends_only_to_rooms_that_exist(server: Server) {
    let ((ada, bo), rooms) = (pair(server), [(); 2].map(|()| server.shared().room()));
    let [one, other] = rooms.each_ref().map(|room| room.as_str());
    let send = || {
        as_user(
            &ada,
            &["send", "--room", "--no-create", one, "--to", other, "hi"],
        )
        .run()
    };
    // A first try leaves no room behind for the second.
    for _ in 0..2 {
        send().fails(1, &["cannot join", one, "not sent"]);
    }
    let listen = ["listen", "--room", one, "--room", other, "--count", "2"];
    let refused = as_user(&bo, &listen).arg("--no-create").run();
    refused.fails(1, &["cannot join"]);

    let listener = listening(&mut as_user(&bo, &listen));
    send().succeeds();
    assert_eq!(bodies(listener.finish()), ["hi", "hi"]);
}

fn a_room_is_written_and_read(server: Server) {
    let ((ada, bo), room) = (pair(server), server.shared().room());
    let owner = server.shared().account("owner").connect_std();
    owner
        .run(muc::Create::new(&room, "owner").with_password("open sesame"))
        .unwrap();
    owner.run(muc::Post::new(&room, "history")).unwrap();
    let in_room = |account, arguments: &[&str]| {
        let mut command = as_user(account, arguments);
        command
            .args(["--room", room.as_str()])
            .env("TERCET_ROOM_PASSWORD", "open sesame");
        command
    };
    let outsider = in_room(&ada, &["send"])
        .env_remove("TERCET_ROOM_PASSWORD")
        .feed("hi");
    outsider.fails(
        1,
        &[
            "password is missing or wrong",
            "line 1 and any after it: not sent",
        ],
    );

    let mut listener = listening(&mut in_room(&bo, &["listen"]));
    let lines = numbered(100);
    in_room(&ada, &["send", "--nick", "Ada L"])
        .feed(lines.join("\n"))
        .succeeds();
    let heard: Vec<_> = lines
        .iter()
        .map(|_| listener.line_with("groupchat"))
        .collect();
    assert_eq!(bodies(&heard), lines);
    assert_eq!(objects(heard)[0]["from"], format!("{room}/Ada L"));

    let mut muted = Process::spawn(&mut in_room(&ada, &["send"]));
    muted.send_line("heard");
    listener.line_with("heard");
    owner
        .run(muc::SetRole::new(&room, ada.user(), muc::Role::Visitor))
        .unwrap();
    muted.send_line("unheard");
    assert_eq!(muted.wait().code(), Some(1));
    assert!(
        muted.log().contains("line 2: refused: forbidden"),
        "{}",
        muted.log()
    );

    owner
        .run(muc::SetRole::new(&room, bo.user(), muc::Role::None))
        .unwrap();
    assert_eq!(listener.wait().code(), Some(1));
    assert!(listener.log().contains("kicked from"));
}

fn a_file_is_uploaded_and_linked(server: Server) {
    let (ada, bo) = pair(server);
    let (path, content) = (scratch_dir("upload").join("a graph.png"), vec![7; 300_000]);
    std::fs::write(&path, &content).unwrap();
    let mut send = as_user(&ada, &["send", bo.address().as_str(), "look"]);
    let mut terminal = on_terminal(send.arg("--file").arg(&path));
    assert!(
        terminal
            .line_with("100% of 300.0 kB")
            .contains("\ra graph.png [---")
    );
    let url = terminal.line_with("https://").trim().to_owned();
    assert!(terminal.wait().success());

    let received = listening(&mut as_user(&bo, &["listen", "--count", "2"])).finish();
    assert_eq!(bodies(&received), ["look", &url]);
    assert!(
        received
            .last()
            .unwrap()
            .contains(&format!("<x xmlns='jabber:x:oob'><url>{url}<"))
    );
    let fetched = bo
        .connect_std()
        .run(Download::new(url, 1 << 20, Vec::new()));
    assert!(fetched.unwrap().into_writer() == content);

    let absent = send.args(["--file", "absent.png"]).run();
    absent.fails(1, &["cannot open absent.png"]);
}
