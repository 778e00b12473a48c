use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use serde_json::json;
use tercet_tests::process::Process;
use tercet_tests::{corpus, scratch_dir};

use crate::support::{Run, bodies, objects, tercet};

const HEADER: &str =
    "<stream:stream xmlns='jabber:client' xmlns:stream='http://etherx.jabber.org/streams'>";
const STANZAS: &str =
    "<message from='a@b.test/c' id='1' type='chat'><body>Grüße 👋 &amp; \"so\"</body></message>
  <presence to='d@e.test'/>
  <r xmlns='urn:xmpp:sm:3'/>
";

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn each_element_is_a_line_with_every_member() {
    let printed = tercet(&["parse"]).feed(STANZAS).succeeds();
    assert_eq!(
        objects(printed.lines()),
        [
            json!({"kind": "message", "from": "a@b.test/c", "to": null, "id": "1", "type": "chat",
                "body": "Grüße 👋 & \"so\"",
                "xml": "<message xmlns='jabber:client' from='a@b.test/c' id='1' type='chat'><body>Grüße 👋 &amp; \"so\"</body></message>"}),
            json!({"kind": "presence", "from": null, "to": "d@e.test", "id": null, "type": null,
                "body": null, "xml": "<presence xmlns='jabber:client' to='d@e.test'/>"}),
            json!({"kind": "other", "from": null, "to": null, "id": null, "type": null,
                "body": null, "xml": "<r xmlns='urn:xmpp:sm:3'/>"}),
        ]
    );
}

#[test]
fn files_are_read_as_people_save_them() {
    let expected = tercet(&["parse"]).feed(STANZAS).succeeds();
    let declared =
        |name| format!("\u{feff}<?xml version='1.0' encoding=\"{name}\"?>{HEADER}{STANZAS}");
    let path = scratch_dir("parse").join("saved.xml");
    for saved in [
        declared("utf-8").replace('\n', "\r\n").into_bytes(),
        format!("{HEADER}\n<?xml version='1.0'?>{HEADER}{STANZAS}</stream:stream>\n").into_bytes(),
        utf16(&declared("UTF-16"), u16::to_le_bytes),
        utf16(&declared("utf-16BE"), u16::to_be_bytes),
        utf16(STANZAS, u16::to_le_bytes),
        utf16(STANZAS, u16::to_be_bytes),
    ] {
        std::fs::write(&path, saved).unwrap();
        assert_eq!(tercet(&["parse"]).arg(&path).run().succeeds(), expected);
    }
    assert_eq!(tercet(&["parse", "-"]).run().succeeds(), "");
    let long = "👋é".repeat(30_000);
    let saved = utf16(
        &format!("<message><body>{long}</body></message>"),
        u16::to_le_bytes,
    );
    assert_eq!(
        bodies(tercet(&["parse"]).feed(saved).succeeds().lines()),
        [long]
    );
}

#[test]
fn what_cannot_be_read_is_refused_by_name() {
    let cases: [(&[u8], _); 5] = [
        (b"\xff\xfe\0\0<\0\0\0", "UTF-32"),
        (b"\xff\xfe<\0a\0>\0\x00\xd8a\0a\0", "half a character"),
        (b"<a>caf\xe9 </a>", "UTF-8"),
        (b"<a/><!-- note -->", "comment"),
        (b"<a><b/>", "ends inside an element"),
    ];
    for (input, cause) in cases {
        tercet(&["parse"]).feed(input).fails(1, &[cause]);
    }
    for name in ["utf-8", "UTF-8", "ISO-8859-1"] {
        let text = format!("\u{feff}<?xml version='1.0' encoding = '{name}'?><a/>");
        for order in [u16::to_le_bytes, u16::to_be_bytes] {
            let outcome = tercet(&["parse"]).feed(utf16(&text, order));
            outcome.fails(1, &["is UTF-16", name]);
        }
    }
    tercet(&["parse", "absent.xml"])
        .run()
        .fails(1, &["cannot open absent.xml"]);
}

#[test]
fn a_fault_has_its_position_and_follows_the_stanzas_before_it() {
    // The broken stanza begins in one read and ends in another.
    let text = "line\n".repeat(20_000);
    let input = format!(
        "{}<message><body>{text}éé\u{1}</body></message>",
        STANZAS.repeat(1000)
    );
    let cause = ["standard input: line 23001, column 3: malformed XML"];
    let outcome = tercet(&["parse"]).feed(&input).fails(1, &cause);
    assert_eq!(outcome.stdout.lines().count(), 3000);

    let summary = tercet(&["parse", "--summary"])
        .feed(&input)
        .fails(1, &cause);
    let totals = json!({"total": 3000, "message": 1000, "presence": 1000, "iq": 0, "other": 1000});
    assert_eq!(objects(summary.stdout.lines()), [totals]);
}

#[test]
fn the_body_is_the_one_that_the_library_chooses() {
    let input = "<message xmlns='jabber:server' from='@' xml:lang='de'>\
        <body xml:lang='en'>no</body><body>ja</body></message>\
        <message><x xmlns='urn:example'><body>nested</body></x></message>\
        <message xmlns='urn:example'><body>foreign</body></message>";
    assert_eq!(
        bodies(tercet(&["parse"]).feed(input).succeeds().lines()),
        ["ja"]
    );
}

#[test]
fn json_holds_no_raw_control_character() {
    let body = "\u{9b}2J\u{7f}\u{202e}\u{2028}\t£…";
    let input = format!("<message><body>{body}</body></message>");
    let printed = tercet(&["parse"]).feed(input).succeeds();
    assert!(
        printed
            .replace(['£', '…'], "")
            .bytes()
            .all(|it| it == b'\n' || (32..127).contains(&it))
    );
    assert_eq!(bodies(printed.lines()), [body]);
}

#[test]
fn a_live_stream_is_printed_as_it_comes_until_the_reader_leaves() {
    let mut live = Process::spawn(&mut tercet(&["parse"]));
    live.send_line("<presence/><message>");
    live.line_with("presence");

    let mut command = tercet(&["parse"]);
    command.stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    stdin.write_all(b"<presence/>").unwrap();
    assert!(
        BufReader::new(child.stdout.take().unwrap())
            .lines()
            .next()
            .is_some()
    );
    while stdin.write_all(b"<presence/>").is_ok() {}
    let output = child.wait_with_output().unwrap();
    assert!(
        output.status.success() && output.stderr.is_empty(),
        "{output:?}"
    );
}

#[test]
#[ignore = "needs the corpus"]
fn the_corpus_of_what_real_servers_sent_is_read_to_the_end() {
    for server in ["prosody", "ejabberd"] {
        let printed = tercet(&["parse"]).feed(corpus::capture(server)).succeeds();
        assert_eq!(
            printed.matches(r#""xml":"<features "#).count(),
            2,
            "{server}"
        );
        assert!(!bodies(printed.lines()).is_empty());
    }
}
