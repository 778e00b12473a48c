//! Our server with all its services, and with faults.

use std::sync::Arc;

use tercet::server::{Archives, Config, LegacyConversions, MemoryFiles, Push, Rooms, Uploads};

use crate::conform::broken::Fault::{self, Reads, Writes};
use crate::conform::broken::{RUIN, against_with, each_fails};
use crate::support::Run;

fn services(config: Config, url: &str) -> Config {
    let (url, files) = (format!("{url}/upload"), Arc::new(MemoryFiles::new()));
    config
        .with_rooms(Rooms::new("conference.localhost").unwrap())
        .with_uploads(Uploads::new("upload.localhost", &url, files).unwrap())
        .with_module(Archives::new())
        .with_module(Push::new())
        .with_module(LegacyConversions::new())
}

/// Rows, and faults that must fail each of them.
type Table = &'static [(&'static str, &'static [Fault])];

#[rustfmt::skip]
const ACCOUNTS: Table = &[
    ("disco-info,disco-items,disco-unknown-node,caps-hash", &[
        Writes("<identity ", "<other "), Writes("<item jid=", "<item x="),
        Reads(" node='urn:example:tercet-conform'", "")]),
    ("caps-filter,pep-notify", &[Writes("<event ", RUIN)]),
    ("pep-publish,private-node-store,private-xml-store,bookmark-store,bookmark-conversion",
        &[Writes("<item id=", "<item x="), Writes("<note>", "<note>x"), Writes("'A test'", "''")]),
    ("pep-default-access,pep-one-publisher,private-node-access,private-xml-access,vcard-owner-only,vcard-unknown-user",
        &[Writes("type='error'", "type='result'")]),
    ("private-node-options", &[Reads("whitelist", "open")]),
    ("vcard-set,avatar-conversion,avatar-presence",
        &[Reads("<FN>", "<FN>x"), Writes("<BINVAL>", "<BINVAL>x"), Writes("<photo>", "<photo>0")]),
    ("carbons-received,carbons-sent", &[Writes("<sent ", "<x-received "), Writes("</sent>", "</x-received>"),
        Writes("<received ", "<sent "), Writes("</received>", "</sent>"), Writes("x-received", "received")]),
    ("carbons-private,carbons-disable", &[
        Reads("<private xmlns='urn:xmpp:carbons:2'/>", ""), Reads("<no-copy xmlns='urn:xmpp:hints'/>", ""),
        Reads("<disable ", "<enable ")]),
    ("blocking-list,blocking-empty,blocking-inbound,blocking-outbound", &[Reads("<block ", "<unblock "), Reads("</block>", "</unblock>")]),
    ("blocking-push", &[Writes("<block ", RUIN)]),
];

#[rustfmt::skip]
const ROOMS: Table = &[
    ("room-create,room-join,room-history,room-nick-change,room-leave,room-kick,room-ban,room-destroy", &[
        Writes("'201'", "'200'"), Writes("'participant'", "'visitor'"), Writes("<delay ", "<x "),
        Writes("'303'", "'300'"), Writes("role='none'", ""), Writes("'307'", "'300'"), Writes("'301'", "'300'"),
        Writes("<destroy", "<other")]),
    ("room-anonymity,room-password,room-members-only,room-subject,room-archive-anonymity", &[
        Reads(">moderators<", ">anyone<"), Writes("not-authorized", "forbidden"),
        Reads("membersonly'><value>1", "membersonly'><value>0"), Reads("<subject>", "<subject>x")]),
    ("room-nick-conflict", &[Writes("<conflict ", "<forbidden ")]),
    ("room-outsider,room-voice,room-owner-only,self-ping-left,room-archive-access", &[
        Writes("type='error'", "type='result'")]),
    ("room-message,room-private-message,room-archive-query,room-archive-id", &[
        Writes("type='groupchat'", "type='normal'"), Writes("type='chat'", "type='groupchat'"),
        Writes("<stanza-id ", "<other "),
        Writes("/><message xmlns='jabber:client' ", "/><message xmlns='jabber:client' to='localhost' ")]),
];

#[rustfmt::skip]
const ARCHIVES_AND_UPLOADS: Table = &[
    ("archive-store", &[Reads("</body>", "</body><no-store xmlns='urn:xmpp:hints'/>")]),
    ("archive-results,archive-stanza-id,archive-filter-with,archive-filter-time,archive-flip,archive-form,archive-unknown-field", &[
        Writes("<last>", "<last>x"), Writes("<stanza-id ", "<other "), Reads("<value>ada@", "<value>bo@"),
        Reads("<value>20", "<value>19"), Reads("<flip-page/>", ""), Writes("var='start'", "var='begin'"),
        Reads("{urn:example:tercet-conform}colour'><value>red", "end'><value>2020-01-01T00:00:00Z")]),
    ("archive-forged-id,archive-page-forward,archive-page-back,archive-filter-ids", &[
        Reads("<stanza-id ", "<kept-id "), Writes("<kept-id ", "<stanza-id "),
        Reads("<max>2<", "<max>3<"), Reads("before-id", "after-id")]),
    ("archive-unknown-id,archive-privacy", &[Writes("type='error'", "type='result'")]),
    ("upload-slot,upload-https", &[Writes("%C3%A9", "é"), Writes("https://", "http://")]),
    ("upload-file,upload-too-large,upload-wrong-size", &[Reads("size='1024'", "size='1025'"), Reads("size='104857601'", "size='1'")]),
];

#[rustfmt::skip]
const MOBILE: Table = &[
    ("sm-enable", &[Writes("<enabled ", "<failed ")]),
    ("sm-before-binding,sm-unknown-id,sm-other-account", &[Writes("<failed ", "<resumed "), Writes("</failed>", "</resumed>")]),
    ("sm-count", &[Writes(" h='", " h='9")]),
    ("sm-count-too-high,sm-resume,sm-replay,sm-replace", &[
        Reads("h='1000'", "h='0'"), Writes("previd='", "previd='x"), Reads("' h='1'/>", "' h='2'/>"),
        Writes("<conflict ", "<reset ")]),
    ("csi-silent,csi-flush", &[Reads("<inactive ", RUIN)]),
    ("csi-presence", &[Reads("<inactive xmlns='urn:xmpp:csi:0'/>", "<presence><show>away</show><priority>-1</priority></presence>")]),
    ("push-enable", &[Reads("push:0' jid='bo", "push:0' x='bo"), Reads("<disable xmlns='urn:xmpp:push:0' x=", "<disable xmlns='urn:xmpp:push:0' jid=")]),
    ("push-notify,push-options,push-disable", &[
        Writes("<notification ", "<other "), Writes("</notification>", "</other>"), Reads(">second<", ">first<"),
        Reads("<disable xmlns='urn:xmpp:push:0' jid='bo", "<disable xmlns='urn:xmpp:push:0' jid='cy")]),
];

#[test]
fn each_row_of_accounts_fails_on_its_fault() {
    each_fails("xep-0479", services, ACCOUNTS);
}

#[test]
fn each_row_of_rooms_fails_on_its_fault() {
    each_fails("xep-0479", services, ROOMS);
}

#[test]
fn each_row_of_archives_and_uploads_fails_on_its_fault() {
    each_fails("xep-0479", services, ARCHIVES_AND_UPLOADS);
}

#[test]
fn each_row_for_mobiles_fails_on_its_fault() {
    each_fails("xep-0479", services, MOBILE);
}

#[test]
fn only_a_broken_must_costs_a_level_and_a_failure_shows_its_exchange() {
    // The first breaks a SHOULD of stream management, which the mobile levels need.
    const FAULTS: &[Fault] = &[Reads("h='1000'", "h='0'"), Writes("'307'", "'300'")];
    let outcome = against_with(services, FAULTS, |it| {
        it.args(["--suite", "xep-0479"]).run()
    });
    let shown = outcome
        .fails(1, &["fails room-kick, sm-count-too-high\n"])
        .stdout;
    for text in [
        "XEP-0045, 8.2, MUST\n    the presence has no status 307\n",
        "<status code='300'/>",
        "\nim               not met  fails room-kick\n",
        "\nmobile           met\n",
    ] {
        assert!(shown.contains(text), "{text} is not in {shown}");
    }
}

#[test]
fn what_cannot_be_taken_back_is_named() {
    const FAULTS: &[Fault] = &[Reads(
        "blocking'><item jid='bo@localhost'/></unblock>",
        "blocking'><item/></unblock>",
    )];
    let only = ["--suite", "xep-0479", "--only", "blocking-inbound"];
    let outcome = against_with(services, FAULTS, |it| it.args(only).run());
    outcome.fails(
        1,
        &[
            "cannot clean up",
            "ada@localhost may be left with a block of bo@localhost",
        ],
    );
}
