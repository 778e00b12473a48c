//! What a larger archive and a larger upload cost `tercet serve`.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::process::Command;
use std::time::Instant;

use tercet_tests::process::{Process, peak_resident_kib};
use tercet_tests::{Account, Server, certs, scratch_dir};

use crate::measure::{Plan, process_seconds, take_turns};
use crate::servers::Running;
use crate::services::{PAGE, page};

pub fn archive(plan: Plan) {
    let sizes = [plan.size(100_000), plan.size(1_000_000)];
    let mut servers = sizes.map(with_archive);
    println!(
        "\n| µs of CPU for a page | Of {} messages | Of {} | Ratio (target: at most 2) |",
        sizes[0], sizes[1]
    );
    println!("|{}", " --- |".repeat(4));
    let field = |name, value| format!("<field var='{name}'><value>{value}</value></field>");
    for (name, fields, place) in [
        ("The first", String::new(), ""),
        ("The last", String::new(), "<before/>"),
        (
            "After an id in the middle",
            String::new(),
            "<after>middle</after>",
        ),
        ("From a time in the middle", field("start", MIDDLE), ""),
        (
            "The last with one peer",
            field("with", "p7@localhost"),
            "<before/>",
        ),
        (
            "The last with a word",
            field("{urn:xmpp:fulltext:0}fulltext", "w7"),
            "<before/>",
        ),
    ] {
        let costs = take_turns(&mut servers, |server| {
            let seconds = process_seconds(server.process_id(), || {
                for _ in 0..QUERIES {
                    assert_eq!(page(&mut server.clients[0].0, &fields, place).len(), PAGE);
                }
            });
            seconds * 1e6 / QUERIES as f64
        });
        println!(
            "| {name} | {:.0} | {:.0} | {:.1} |",
            costs[0],
            costs[1],
            costs[1] / costs[0]
        );
    }
}

/// One user, whose archive is imported.
fn with_archive(size: usize) -> Running {
    let path = scratch_dir("archive").join("users.xml");
    let mut file = BufWriter::new(File::create(&path).unwrap());
    let start = "<server-data xmlns='urn:xmpp:pie:0'><host jid='localhost'>\
                 <user name='ada' password='secret'><archive xmlns='urn:xmpp:pie:0#mam'>";
    file.write_all(start.as_bytes()).unwrap();
    for number in 0..size {
        let id = if number == size / 2 {
            "middle".into()
        } else {
            number.to_string()
        };
        let stamp = if number < size / 2 {
            "2020-01-01T00:00:00Z"
        } else {
            MIDDLE
        };
        let (peer, word) = (number % 20, number % 23);
        writeln!(
            file,
            "<result xmlns='urn:xmpp:mam:2' id='{id}'><forwarded xmlns='urn:xmpp:forward:0'>\
             <delay xmlns='urn:xmpp:delay' stamp='{stamp}'/><message xmlns='jabber:client' type='chat' \
             from='p{peer}@localhost/r' to='ada@localhost'><body>Shall we meet at w{word}, by entrance {number}?</body>\
             </message></forwarded></result>"
        )
        .unwrap();
    }
    file.write_all(b"</archive></user></host></server-data>")
        .unwrap();
    file.flush().unwrap();
    let (mut peer, begun) = (Server::Tercet.private().start(), Instant::now());
    peer.import(&[path]);
    println!("{size} messages were imported in {:.0?}", begun.elapsed());
    Running::with_accounts(
        peer,
        &[Account::new("ada@localhost", "secret", 1, certs::ca_file())],
    )
}

pub fn upload(plan: Plan) {
    println!("\n| A file, put and read over HTTPS | The server's peak KiB |\n| --- | --- |");
    for size in [10_000_000, plan.size(1_000_000_000)] {
        let limits = "[upload]\nfile-bytes = 1000000000";
        let peer = Server::Tercet.private().with_config(limits).start();
        let (account, dir) = (peer.account("ada"), scratch_dir("upload"));
        let mut server = Running::with_accounts(peer, &[account]);
        let wire = &mut server.clients[0].0;
        wire.send(&format!(
            "<iq type='get' id='1' to='upload.localhost'><request xmlns='{UPLOAD}' filename='a' size='{size}'/></iq>"
        ));
        let answer = wire.expect("iq");
        let put = answer
            .child("slot", UPLOAD)
            .unwrap()
            .child("put", UPLOAD)
            .unwrap();
        let header = format!(
            "Authorization: {}",
            put.child_text("header", UPLOAD).unwrap()
        );
        let curl = |arguments: &[&str]| {
            let mut curl = Command::new("curl");
            curl.current_dir(&dir)
                .args(["--silent", "--fail", "--noproxy", "*", "--cacert"])
                .arg(certs::ca_file());
            Process::spawn(curl.args(arguments).arg(put.attr("url").unwrap())).finish()
        };
        File::create(dir.join("a"))
            .unwrap()
            .set_len(size as u64)
            .unwrap();
        curl(&["--header", &header, "--upload-file", "a"]);
        let read = curl(&["--output", "/dev/null", "--write-out", "%{size_download}"]);
        assert_eq!(read, [size.to_string()]);
        println!(
            "| {} MB | {} |",
            size / 1_000_000,
            peak_resident_kib(server.process_id())
        );
    }
}

const UPLOAD: &str = "urn:xmpp:http:upload:0";
const MIDDLE: &str = "2021-01-01T00:00:00Z";
const QUERIES: usize = 20;
