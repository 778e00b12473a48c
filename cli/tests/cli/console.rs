use tercet_tests::wait_until;

use crate::embedded::{Embedded, PASSWORD};
use crate::support::{Run, as_user, on_terminal};

const PING: &str = "<iq type='get' id='mine' to='localhost'>\n<ping xmlns='urn:xmpp:ping'/></iq>";

#[test]
fn piped_requests_are_answered_before_it_ends() {
    let server = Embedded::start();
    let mut console = as_user(&server.account("ada"), &["console"]);
    let shown = console.feed(PING).succeeds();
    let reply = shown
        .lines()
        .rfind(|line| line.contains("id='mine'"))
        .unwrap();
    assert!(reply.starts_with("<<< <iq "), "{shown}");
    assert!(
        shown.contains("\n        <mechanism>SCRAM-SHA-256</mechanism>\n"),
        "{shown}"
    );
    assert!(!shown.contains('\x1b'));
    assert!(shown.starts_with(">>> <stream:stream "), "{shown}");
    assert!(shown.contains("\n>>> </stream:stream>\n") && !shown.contains("<close"));
    assert!(shown.ends_with("\n<<< </stream:stream>\n"), "{shown}");

    let coloured = console.args(["--color", "always"]).run().succeeds();
    assert!(coloured.contains("\x1b[36m>>> ") && coloured.contains("\x1b[32m<<< "));
}

#[test]
fn piped_mistakes_are_failures() {
    let server = Embedded::start();
    for (input, cause) in [
        ("<message></iq>", "malformed XML"),
        ("<message>", "ends inside an element"),
        ("<message to='@'/>", "in 'to'"),
    ] {
        as_user(&server.account("ada"), &["console"])
            .feed(input)
            .fails(1, &[cause]);
    }
}

#[test]
fn secrets_are_hidden_from_the_console_and_the_trace() {
    let server = Embedded::start();
    let change = "<iq type='set'><query xmlns='jabber:iq:register'>\
        <username>ada</username><password>new secret</password></query></iq>";
    let console = as_user(&server.account("ada"), &["console"])
        .feed(change)
        .succeeds();
    let mut passwd = as_user(&server.account("bo"), &["passwd", "--trace"]);
    let trace = passwd
        .env("TERCET_LOG", "trace")
        .feed("new secret")
        .fails(0, &["tercet::xml"]);
    for shown in [console, trace.stderr] {
        assert!(shown.contains("<password>[hidden]</password>"), "{shown}");
        assert!(shown.contains(">[hidden]</response>"), "{shown}");
        assert!(
            !shown.contains("new secret") && !shown.contains(PASSWORD),
            "{shown}"
        );
    }
}

#[test]
#[ignore = "needs Python"]
fn at_a_terminal_the_password_is_unseen_and_lines_can_be_edited() {
    let server = Embedded::start();
    let mut command = as_user(&server.account("ada"), &["console"]);
    let mut console = on_terminal(command.env_remove("TERCET_PASSWORD"));
    console.line_with("Password for ada@localhost:");
    console.send_line(PASSWORD);
    console.line_with("xmpp>");
    console.send_line("<a></b>");
    console.line_with("not sent: malformed XML");

    // Ctrl-A goes to the start of the line.
    console.send_line(&format!("{}\x01<", &PING[1..].replace('\n', "")));
    console.line_with("\x1b[32m<<<");
    let replies = |log: String| {
        log.lines()
            .filter(|it| it.contains("<<< <iq ") && it.contains("'mine'"))
            .count()
    };
    wait_until("the reply is shown", || replies(console.log()) == 1);
    // The up arrow brings it back.
    console.send_line("\x1b[A");
    wait_until("the second is shown", || replies(console.log()) == 2);
    console.send_line("\x04");
    assert!(console.wait().success());
    assert!(!console.log().contains(PASSWORD));
}
