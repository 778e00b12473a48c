use std::path::Path;

use tercet::BareAddress;
use tercet::omemo::ThisDevice;
use tercet_tests::process::Process;
use tercet_tests::{Account, Ports, Server, clients, scratch_dir};

use super::{connect, device};

#[test]
fn the_guide_shows_the_example() {
    let example = include_str!("../../../../store/examples/chat.rs");
    let (_, program) = example.split_once("\n\n").unwrap();
    assert!(include_str!("../../../../docs/chat-application.md").contains(program));
}

#[test]
#[ignore = "needs Prosody"]
fn the_example_chats_and_goes_on_after_being_offline() {
    let [ada, bo] = ["ada", "bo"].map(|label| Server::Prosody.shared().account(label));
    let [adas, bos] = [&ada, &bo].map(|account| {
        // Neither may write before the other has published its keys.
        let directory = scratch_dir("chat");
        let client = connect(account, device(account, &directory));
        client.run(ThisDevice).unwrap();
        directory
    });
    let url = ada.endpoint().to_string();
    let mut one = start(&ada, bo.address(), &adas, &url);
    let mut two = start(&bo, ada.address(), &bos, &url);
    one.send_line("Helo \u{9b}");
    let heard = two.line_with(": Helo \\u{9b}");
    assert!(heard.starts_with("[Received, Trusted] ada"), "{heard}");
    one.send_line("/edit Hello");
    two.line_with(": Hello");
    two.send_line("Go away");
    one.line_with(": Go away");
    two.send_line("/retract");
    one.line_with(": (no text)");
    one.finish();

    let closed = Ports::reserve();
    let nowhere = format!("xmpp://{}", closed.address(0));
    let mut one = start(&ada, bo.address(), &adas, &nowhere);
    one.line_with(": Hello");
    one.send_line("From the train");
    assert!(one.line_with(": From the train").starts_with("[Pending, "));
    one.send_line("/search HELLO");
    assert!(one.next_line().ends_with(": Hello"));
    one.finish();

    let _one = start(&ada, bo.address(), &adas, &url);
    let heard = two.line_with(": From the train");
    assert!(heard.starts_with("[Received, Trusted] ada"), "{heard}");
}

fn start(account: &Account, peer: &BareAddress, directory: &Path, url: &str) -> Process {
    Process::spawn(
        clients::example("chat")
            .args([account.address().as_str(), peer.as_str()])
            .arg(directory)
            .arg(url)
            .env("TERCET_PASSWORD", account.password())
            .env("SSL_CERT_FILE", account.ca_file()),
    )
}
