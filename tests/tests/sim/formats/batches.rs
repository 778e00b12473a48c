//! Several items in one request, and subscriptions that wait.

use tercet::ext::commands;
use tercet::ext::pubsub::{Item, NS, Node, PublishBatch, RequestPending, RetractBatch};
use tercet::stanza::Condition;
use tercet::testing::address;
use tercet::xml::Element;

use super::*;

fn node() -> Node {
    Node::new(address("p.test"), "tides")
}

fn publish() -> PublishBatch {
    let item = |id| Item::new(Element::new("high", "urn:example")).with_id(id);
    PublishBatch::new(node(), ["a", "b"].map(item))
}

/// Takes a request, which has to be this `action` on the items with these ids.
#[track_caller]
fn asked(server: &mut Script, action: &str, ids: &[&str]) -> Element {
    let request = server.take();
    let items = request
        .child("pubsub", NS)
        .unwrap()
        .child(action, NS)
        .unwrap();
    assert_eq!(
        items
            .children()
            .flat_map(|it| it.attr("id"))
            .collect::<Vec<_>>(),
        ids
    );
    request
}

fn listing(action: &str, ids: &[&str]) -> String {
    let items: String = ids.iter().map(|id| format!("<item id='{id}'/>")).collect();
    format!("<pubsub xmlns='{NS}'><{action} node='tides'>{items}</{action}></pubsub>")
}

#[test]
fn what_a_service_leaves_out_of_a_batch_is_published_singly() {
    for (confirmed, rest) in [
        (Some(&["a", "b"][..]), &[][..]),
        (Some(&["a"]), &["b"]),
        (None, &["a", "b"]),
    ] {
        let mut server = connect(plain(), &[]);
        let ticket = server.start(publish());
        let request = asked(&mut server, "publish", &["a", "b"]);
        match confirmed {
            Some(ids) => server.reply(&request, &listing("publish", ids)),
            None => server.refuse(&request, "bad-request"),
        }
        for id in rest {
            let request = asked(&mut server, "publish", &[id]);
            server.reply(&request, "");
        }
        assert_eq!(done(ticket).unwrap(), ["a", "b"]);
        server.expect_nothing();
    }
}

#[test]
fn a_batch_that_is_refused_for_its_size_publishes_nothing() {
    let mut server = connect(plain(), &[]);
    let ticket = server.start(publish());
    let request = server.take();
    server.refuse(&request, "not-allowed");
    assert_eq!(
        done(ticket).unwrap_err().condition(),
        Some(Condition::NotAllowed)
    );
    server.expect_nothing();
}

#[test]
fn a_batch_of_retractions_is_checked() {
    for (left, singly) in [(&[][..], &[][..]), (&["b"], &["a", "b"])] {
        let mut server = connect(plain(), &[]);
        let ticket = server.start(RetractBatch::new(node(), ["a", "b"]));
        let request = asked(&mut server, "retract", &["a", "b"]);
        server.reply(&request, "");
        let request = asked(&mut server, "items", &["b"]);
        server.reply(&request, &listing("items", left));
        for id in singly {
            let request = asked(&mut server, "retract", &[id]);
            match *id {
                "a" => server.refuse(&request, "item-not-found"),
                _ => server.reply(&request, ""),
            }
        }
        assert_eq!(done(ticket), Ok(()));
    }
}

#[test]
fn pending_subscriptions_are_requested_for_each_node_once() {
    let mut server = connect(plain(), &[]);
    let ticket = server.start(RequestPending::all(address("p.test")));
    let form = format!(
        "<command xmlns='{}' node='{NS}#get-pending' sessionid='1' status='executing'>
           <x xmlns='jabber:x:data' type='form'><field type='list-single' var='pubsub#node'>
             <option><value>tides</value></option><option><value>winds</value></option>
           </field></x></command>",
        commands::NS
    );
    for expected in ["<value>tides</value>", "<value>winds</value>", "cancel"] {
        let request = server.take();
        server.reply(&request, &form);
        let request = server.take();
        assert!(request.to_string().contains(expected), "{request}");
        server.reply(&request, "");
    }
    assert_eq!(done(ticket).unwrap(), ["tides", "winds"]);
}
