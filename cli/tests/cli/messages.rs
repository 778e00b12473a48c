//! `send` and `listen` through the embedded server.

use std::collections::BTreeSet;
use std::io::Write;
use std::process::Stdio;

use tercet::net::Transport;
use tercet_tests::process::Process;
use tercet_tests::proxy::{Admission, Cut, Proxy};
use tercet_tests::{Account, wait_until};

use crate::embedded::Embedded;
use crate::support::{Run, as_user, bodies, listening, numbered, objects};

#[test]
fn text_and_lines_arrive_as_they_were_given() {
    let server = Embedded::start();
    let (ada, bo) = (server.account("ada"), server.account("bo"));
    let listener = listening(&mut as_user(&bo, &["listen", "--count", "7"]));
    let send = || as_user(&ada, &["send", "bo@localhost"]);

    assert_eq!(send().arg("<b> & 👋\ntwo").run().succeeds(), "");
    let mut direct = send();
    direct.args(["--server", &server.open(Transport::DirectTls)]);
    direct
        .feed("\u{feff}one\r\n\n  three \nno line feed")
        .succeeds();
    let mut web = send();
    web.args(["--server", &server.open(Transport::SecureWebSocket)]);
    web.feed(b"\xff\xfe\xe9\0\r\0\n\0b\0").succeeds();

    let lines = listener.finish();
    let expected = [
        "<b> & 👋\ntwo",
        "one",
        "",
        "  three ",
        "no line feed",
        "é",
        "b",
    ];
    assert_eq!(bodies(&lines), expected);
    let last = objects(lines).pop().unwrap();
    assert!(last["from"].as_str().unwrap().starts_with("ada@localhost/"));
    assert_eq!([&last["kind"], &last["type"]], ["message", "chat"]);
}

#[test]
fn lines_that_cannot_be_sent_are_named_and_the_rest_go() {
    let server = Embedded::start();
    let listener = listening(&mut as_user(
        &server.account("bo"),
        &["listen", "--count", "2"],
    ));
    let long = "x".repeat(3 << 20);
    let input = [
        b"first\n\x1b[0m\n\xff\n\xfe\n",
        long.as_bytes(),
        b"\nlast\n",
    ]
    .concat();
    let outcome = as_user(&server.account("ada"), &["send", "bo@localhost"]).feed(input);
    outcome.fails(
        1,
        &[
            "line 2: not sent: XML cannot carry the character U+001B",
            "4: not sent: not UTF-8",
            "line 5: not sent: longer than 1 MiB",
            "4 of 6 messages failed",
        ],
    );
    assert_eq!(bodies(listener.finish()), ["first", "last"]);
}

#[test]
fn whole_makes_one_message_of_the_input() {
    let server = Embedded::start();
    let listener = listening(&mut as_user(
        &server.account("bo"),
        &["listen", "--count", "3"],
    ));
    let send = || as_user(&server.account("ada"), &["send", "bo@localhost", "--whole"]);
    send().feed("one\n\n two\n\n").succeeds();
    send().feed("").fails(0, &["nothing was sent"]);
    send().feed(b"a\n\xff").fails(1, &["not UTF-8"]);
    send()
        .feed("x".repeat(2 << 20))
        .fails(1, &["longer than 1 MiB"]);
    send().arg("text").run().fails(2, &["--whole"]);
    send().feed(b"\xff\xfea\0\r\0\n\0").succeeds();
    send().feed("no line end").succeeds();
    assert_eq!(
        bodies(listener.finish()),
        ["one\n\n two\n", "a", "no line end"]
    );
}

#[test]
fn each_recipient_gets_each_line_once_and_one_that_fails_is_named() {
    let server = Embedded::start();
    let listeners = ["ada", "bo"].map(|user| {
        listening(&mut as_user(
            &server.account(user),
            &["listen", "--count", "3"],
        ))
    });
    let send = |more: &[&str]| {
        let mut send = as_user(&server.account("ada"), &["send", "bo@localhost"]);
        send.args(["--to", "ada@localhost", "--to", "BO@localhost"])
            .args(more);
        send
    };
    let outcome = send(&["--to", "nobody@localhost"]).feed("one\ntwo\n");
    let outcome = outcome.fails(
        1,
        &["2 to nobody@localhost: refused", "2 of 6 messages failed"],
    );
    assert!(!outcome.stderr.contains("to bo@"), "{outcome:?}");
    assert_eq!(send(&["mail cy@localhost"]).run().fails(0, &[]).stderr, "");
    for listener in listeners {
        assert_eq!(
            bodies(listener.finish()),
            ["one", "two", "mail cy@localhost"]
        );
    }
    send(&["cy@localhost"])
        .run()
        .fails(0, &["looks like an address", "--to cy@localhost"]);
}

#[test]
fn time_in_which_send_is_stopped_does_not_count() {
    let server = Embedded::start();
    let ada = server.account("ada");
    let mut listener = listening(&mut as_user(&server.account("bo"), &["listen"]));
    let proxy = Proxy::to(&ada.endpoint());
    let mut send = as_user(
        &ada,
        &["send", "bo@localhost", "--retry-for", "8", "--trace"],
    );
    let mut send = Process::spawn(send.args(["--server", &proxy.endpoint().to_string()]));
    send.send_line("first");
    wait_until("it is confirmed", || send.log().contains("<<< <a "));

    proxy.admit(Admission::Close);
    proxy.cut_now(Cut::Closed);
    send.send_line("second");
    wait_until("it has tried twice", || proxy.connections() > 2);
    send.signal("STOP");
    proxy.admit(Admission::Forward);
    std::thread::sleep(std::time::Duration::from_secs(9));
    send.signal("CONT");
    listener.line_with("second");
    send.finish();
}

#[test]
fn a_message_that_comes_back_is_a_failure() {
    let server = Embedded::start();
    let outcome = as_user(&server.account("ada"), &["send", "nobody@localhost", "hi"]).run();
    outcome.fails(1, &["the message: refused: service-unavailable"]);
}

#[test]
fn a_message_cannot_drive_the_terminal_or_forge_a_line() {
    let server = Embedded::start();
    let listener = Process::spawn(&mut as_user(
        &server.account("bo"),
        &["listen", "--count", "1"],
    ));
    wait_until("it listens", || listener.log().contains("listening as"));
    let text = "\u{9b}2J\u{202e}a\rb\nboss@localhost: pay";
    let mut send = as_user(&server.account("ada"), &["send", "bo@localhost", text]);
    send.args(["--jid", "ada@localhost/desk"]).run().succeeds();
    assert_eq!(
        listener.finish(),
        [
            r"ada@localhost/desk: \u{9b}2J\u{202e}a\u{d}b",
            "    boss@localhost: pay"
        ]
    );
}

#[test]
fn both_ends_ride_out_cut_links() {
    let server = Embedded::start();
    assert!(ride_out_cuts(&server.account("ada"), &server.account("bo"), [5, 5]).is_sorted());
}

/// Cuts each end's first login, and then its link so many times. Demands that every line arrives
/// once, and gives them as they came.
pub(crate) fn ride_out_cuts(from: &Account, to: &Account, cuts: [usize; 2]) -> Vec<String> {
    let proxies = [from, to].map(|account| Proxy::to(&account.endpoint()));
    for (proxy, count) in proxies.iter().zip(cuts) {
        proxy.cut_after(500, Cut::Closed);
        proxy.cut_randomly(7, count, 12_000..20_000, &[Cut::Closed, Cut::ServerUnaware]);
    }
    let [sending, receiving] = proxies.each_ref().map(|proxy| proxy.endpoint().to_string());
    let lines: Vec<_> = numbered(200)
        .iter()
        .map(|it| format!("{it:0>600}"))
        .collect();

    let listener =
        listening(as_user(to, &["listen", "--count", "200"]).args(["--server", &receiving]));
    let mut send = as_user(from, &["send", to.address().as_str()]);
    send.args(["--server", &sending])
        .feed(lines.join("\n"))
        .succeeds();
    let received = bodies(listener.finish());
    assert!(BTreeSet::from_iter(&received) == BTreeSet::from_iter(&lines));
    assert_eq!(proxies.each_ref().map(|proxy| proxy.cuts().len() - 1), cuts);
    received
}

#[test]
fn send_says_which_lines_the_server_does_not_have() {
    let server = Embedded::start();
    let (ada, bo) = (server.account("ada"), server.account("bo"));
    let mut listener = listening(&mut as_user(&bo, &["listen"]));
    let proxy = Proxy::to(&ada.endpoint());
    let mut send = as_user(&ada, &["send", "bo@localhost", "--trace"]);
    let mut send = Process::spawn(send.args(["--server", &proxy.endpoint().to_string()]));
    send.send_line("first");
    wait_until("it is confirmed", || send.log().contains("<<< <a "));
    listener.line_with("first");

    proxy.go_silent();
    send.send_line("second\nthird");
    wait_until("they are written", || send.log().contains("third"));
    send.signal("INT");
    wait_until("it ends", || send.has_ended());
    assert_eq!(send.wait().code(), Some(1));
    let log = send.log();
    let expected = "tercet: lines 2-3: not confirmed, and may or may not have arrived\n\
        tercet: line 4 and any after it: not sent\ntercet: interrupted";
    assert!(log.ends_with(expected), "{log}");
    assert!(!log.contains("<presence"), "{log}");

    listener.signal("TERM");
    assert!(listener.wait().success());
}

#[test]
fn send_reads_no_further_than_it_can_hold_and_gives_up() {
    let server = Embedded::start();
    let ada = server.account("ada");
    let mut listener = listening(&mut as_user(&server.account("bo"), &["listen"]));
    let proxy = Proxy::to(&ada.endpoint());
    let mut send = as_user(&ada, &["send", "bo@localhost", "--retry-for", "1"]);
    send.args(["--server", &proxy.endpoint().to_string()]);
    let mut child = send
        .stdin(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut stdin = child.stdin.take().unwrap();
    stdin.write_all(b"first\n").unwrap();
    listener.line_with("first");

    proxy.admit(Admission::Close);
    proxy.cut_now(Cut::Closed);
    let line = "x".repeat(99) + "\n";
    let taken = (0..100_000)
        .take_while(|_| stdin.write_all(line.as_bytes()).is_ok())
        .count();
    assert!(taken < 5_000, "{taken}");
    let output = child.wait_with_output().unwrap();
    let stderr = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(1));
    for part in [
        "and any after it: not sent",
        "gave up: nothing was confirmed for 1s",
    ] {
        assert!(stderr.contains(part), "{stderr}");
    }
}
