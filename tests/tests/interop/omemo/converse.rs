//! converse.js at the far end, in both versions.

use serde_json::json;
use tercet::ext::chat::{Displayed, Entry};
use tercet::net::Transport;
use tercet::omemo::Version;
use tercet::stanza::MessageKind;
use tercet_tests::process::Process;
use tercet_tests::{Server, clients, each_server};

use super::chatting::await_chat;
use super::*;

tercet_tests::own_server!(it_applies_omemo_2);
each_server!(it_applies_omemo_2, it_applies_legacy_omemo);

fn it_applies_omemo_2(server: Server) {
    let (ours, mut bo) = start(server, |it| it.with_clear_amendment_ids(true));
    talk(&ours, &mut bo, Version::Omemo2);

    // It marks its own corrections outside only, where a server could have done it.
    order(&mut bo, "correct Hello");
    ours.entry("Hello");
}

fn it_applies_legacy_omemo(server: Server) {
    let legacy = |it: Omemo| it.with_only(Version::Legacy).with_clear_reactions(true);
    let (ours, mut bo) = start(server, legacy);
    let theirs = talk(&ours, &mut bo, Version::Legacy);

    order(&mut bo, "correct Hello");
    ours.see_correction(&theirs, "Hello");
}

fn start(server: Server, adjust: fn(Omemo) -> Omemo) -> (Ours, Process) {
    let peer = server.shared();
    let (ours, bo) = (
        Ours::chatting(&peer.account("ada"), adjust),
        peer.account("bo"),
    );
    let mut process = Process::spawn(
        clients::node("conversejs.mjs")
            .env("NODE_EXTRA_CA_CERTS", peer.ca_file())
            .arg(peer.endpoint(Transport::SecureWebSocket).to_string())
            .args([
                bo.address().as_str(),
                bo.password(),
                ours.address().as_str(),
            ]),
    );
    process.line_with("READY");
    (ours, process)
}

fn order(converse: &mut Process, command: &str) {
    converse.send_line(command);
    converse.line_with("SENT");
}

/// Gives its first message.
fn talk(ours: &Ours, bo: &mut Process, version: Version) -> Entry {
    order(bo, "send Helo");
    let theirs = ours.entry("Helo");
    let (to, id) = (
        theirs.reference().conversation().to_bare(),
        theirs.reference().id(),
    );
    assert_eq!(
        ours.run(omemo::FetchDevices::new(&to))[0].version(),
        Some(version)
    );
    let (first, second) = (ours.write(&to, "At nine"), ours.write(&to, "Oops"));
    await_chat(bo, json!([{}, {"text": "At nine"}, {"text": "Oops"}]));

    ours.amend(first.reference().correct("At ten"));
    ours.amend(second.reference().retract());
    ours.amend(theirs.reference().react(["🎉"]));
    ours.amend(theirs.reference().reply("Hi"));
    let marker = Message::new(MessageKind::Chat).with_child(Displayed::new(id.unwrap()));
    ours.amend(Ok(marker.with_recipient(&to)));
    let expected = json!([
        {"text": "Helo", "reactions": ["🎉"], "received": true, "marked": true},
        {"text": "At ten", "edited": true, "encrypted": true},
        {"text": null},
        {"text": "Hi", "reply_to": id, "encrypted": true},
    ]);
    await_chat(bo, expected);
    theirs
}
