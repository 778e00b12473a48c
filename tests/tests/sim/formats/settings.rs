//! Pins and notification settings.

use tercet::ext::bookmarks::{self, Bookmarks, Edit, NS, NS_PINNING};
use tercet::ext::disco::Identity;
use tercet::ext::notify::{self, Level, Settings};
use tercet::stanza::Payload;
use tercet::testing::bare;
use tercet::xml::Element;

use super::*;

const FEATURES: &[&str] = &[OPTIONS, "urn:xmpp:bookmarks:1#compat"];

fn settings(ns: &str, rules: &str) -> Settings {
    let element: Element = format!("<notify xmlns='{ns}'>{rules}</notify>")
        .parse()
        .unwrap();
    Settings::read(element.view()).unwrap()
}

fn conference(extensions: &str) -> String {
    format!(
        "<conference xmlns='{NS}' name='Tea' autojoin='true'><nick>Ada</nick>\
         <extensions>{extensions}</extensions></conference>"
    )
}

/// Plays the node for one change, and gives what was published.
fn serve(server: &mut Script, stored: &str) -> Element {
    list(
        server,
        NS,
        &format!("<item id='tea@m.test'>{stored}</item>"),
    );
    let request = server.take();
    server.expect_nothing();
    server.reply(&request, "");
    let path = ["pubsub", "publish", "item"].into_iter();
    let item = path.fold(request.view(), |it, name| {
        it.child(name, pubsub::NS).unwrap()
    });
    item.children().next().unwrap().into()
}

fn edit() -> Edit {
    Edit::new(bare("tea@m.test"))
}

#[test]
fn the_most_specific_rule_holds() {
    let settings = settings(
        notify::NS,
        "<always/><never identity-category='client' identity-type='pc'/>
         <on-mention identity-category='gateway'/><never identity-type='phone'/>",
    );
    let level = |category, kind| settings.level(&Identity::new(category, kind));
    assert_eq!(level("client", "pc"), Some(Level::Never));
    assert_eq!(level("gateway", "irc"), Some(Level::OnMention));
    assert_eq!(level("client", "phone"), Some(Level::Always));
    assert_eq!(Settings::new().level(&Identity::new("client", "pc")), None);
}

#[test]
fn the_first_version_is_read() {
    let rules = "<never client-type='phone'/><always/>";
    let settings = settings("urn:xmpp:notification-settings:0", rules);
    let level = |kind| settings.level(&Identity::new("client", kind)).unwrap();
    assert_eq!([level("phone"), level("pc")], [Level::Never, Level::Always]);
}

#[test]
fn an_edit_keeps_all_that_other_clients_stored() {
    let mut server = connect(plain(), FEATURES);
    let edited = server.start(edit().with_pinned(true).with_notify(Level::Never));
    let (ns, other) = (notify::NS, "<state xmlns='urn:other' minimized='true'/>");
    let advanced = "<advanced><when xmlns='urn:other' day='sunday'/></advanced>";
    let gateways = "<on-mention identity-category='gateway'/>";
    let stored =
        format!("{other}<notify xmlns='{ns}'><always>{advanced}</always>{gateways}</notify>");
    assert_xml(
        serve(&mut server, &conference(&stored)),
        &conference(&format!(
            "{other}<pinned xmlns='{NS_PINNING}'/>\
             <notify xmlns='{ns}'>{gateways}<never>{advanced}</never></notify>"
        )),
    );
    assert!(done(edited).unwrap().is_pinned());

    server.start(edit().with_pinned(false));
    let stored = conference(&format!("<pinned xmlns='{NS_PINNING}'/>{other}"));
    assert_xml(serve(&mut server, &stored), &conference(other));
}

#[test]
fn a_new_level_has_an_effect_on_this_device() {
    let mut server = connect(plain(), FEATURES);
    let own = own_identity(&mut server);
    let ns = notify::NS;
    let stored = conference(&format!("<notify xmlns='{ns}'><always/></notify>"));
    let edited = server.start(edit().with_notify_here(Level::Never));
    let stored = serve(&mut server, &stored).to_string();
    assert_eq!(
        done(edited).unwrap().notify().level(&own),
        Some(Level::Never)
    );

    let edited = server.start(edit().with_notify(Level::OnMention));
    serve(&mut server, &stored);
    let settings = done(edited).unwrap().notify();
    assert_eq!(settings.level(&own), Some(Level::OnMention));
    let other = Identity::new("client", "game");
    assert_eq!(settings.level(&other), Some(Level::Always));
}

fn own_identity(server: &mut Script) -> Identity {
    let own = tercet::dispatch::from_fn(|mut session| async move {
        session.with_extension(|it: &mut disco::Discovery, cx| it.own_info(cx))
    });
    done(server.start(own)).unwrap().identities()[0].clone()
}

#[test]
fn edits_that_run_together_do_not_undo_each_other() {
    let mut server = Script::online(plain().with_extension(Bookmarks::new()));
    describe(&mut server, ACCOUNT, FEATURES);
    list(&mut server, NS, "");
    server.start(edit().with_pinned(true));
    let second = server.start(edit().with_notify(Level::Never));
    let stored = serve(&mut server, &conference("")).to_string();
    serve(&mut server, &stored);
    let bookmark = done(second).unwrap();
    assert!(bookmark.is_pinned() && bookmark.notify() != Settings::new());
    let last = news::<bookmarks::Event>(&mut server).pop();
    assert_eq!(last, Some(bookmarks::Event::Saved(bookmark)));
}
