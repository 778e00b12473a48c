//! profanity at the far end, which speaks only the legacy version.

use serde_json::json;
use tercet::ext::pubsub::{Access, Config, Item, Node, Publish};
use tercet::ext::receipts;
use tercet::omemo::{DeviceList, Error, Version};
use tercet_tests::process::Process;
use tercet_tests::{Server, clients, each_server};

use super::chatting::await_chat;
use super::*;

each_server!(corrections_are_applied_both_ways);

fn start(account: &Account, peer: &BareAddress) -> Process {
    // It joins a device list, but does not make one.
    let client = account.connect_std();
    let node = Node::own("eu.siacs.conversations.axolotl.devicelist");
    let item = Item::new(&DeviceList::new(Version::Legacy, [])).with_id("current");
    let open = Config::new().with_access(Access::Open);
    (client.run(Publish::new(node, item).with_options(open))).unwrap();
    client.close();

    let mut process = Process::spawn(
        clients::python("profanity.py")
            .arg(scratch_dir("profanity"))
            .args([account.address().as_str(), account.password()])
            .arg(account.endpoint().port().to_string())
            .arg(account.ca_file())
            .arg(peer.as_str()),
    );
    process.line_with("READY");
    process
}

fn corrections_are_applied_both_ways(server: Server) {
    let (ours, bo) = (
        Ours::chatting(&server.shared().account("ada"), |it| it),
        server.shared().account("bo"),
    );
    let mut profanity = start(&bo, ours.address());
    profanity.send_line("Helo");
    let theirs = ours.entry("Helo");
    profanity.send_line("/correct Hello");
    ours.see_correction(&theirs, "Hello");

    let sent = ours.write(bo.address(), "At nine");
    ours.next(|receipt| match receipt {
        receipts::Event::Delivered { id, .. } => (sent.reference().id() == Some(id)).then_some(()),
        _ => None,
    });
    ours.amend(sent.reference().correct("At ten"));
    let expected = json!([{}, {"text": "At ten", "edited": true, "encrypted": true}]);
    await_chat(&mut profanity, expected);

    let reaction = SendMessage::new(theirs.reference().react(["🎉"]).unwrap());
    assert!(matches!(
        ours.client.run(reaction),
        Err(Error::NoDevice { .. })
    ));
}
