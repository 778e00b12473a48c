//! Other programs at the far end: go-sendxmpp, and our own examples.

use tercet::net::Transport;
use tercet::{Message, Presence};
use tercet_tests::process::Process;
use tercet_tests::{Server, clients, each_server, wait_until};

use super::adapter::{ADAPTERS, Adapter};

each_server!(go_sendxmpp_writes_and_reads, the_echo_bots_answer);

fn go_sendxmpp_writes_and_reads(server: Server) {
    for adapter in ADAPTERS {
        let (ours, theirs) = (
            server.shared().account("ours"),
            server.shared().account("go"),
        );
        let client = adapter.login(&ours);
        client.send(Presence::available()).wait().unwrap();
        clients::send_with_go_sendxmpp(&theirs, ours.address().as_str(), "from go <é>");
        assert_eq!(client.message().body().unwrap().trim_end(), "from go <é>");

        let mut listener = clients::go_sendxmpp(&theirs, &["--listen"]);
        // It does not say when it is online, and its Bind 2 makes ejabberd drop offline messages.
        wait_until("go-sendxmpp prints the message", || {
            client
                .send(Message::chat(theirs.address().clone(), "to go <é>"))
                .wait()
                .unwrap();
            listener.log().contains("to go")
        });
        assert!(listener.line_with("to go").ends_with("to go <é>"));
    }
}

fn the_echo_bots_answer(server: Server) {
    let peer = server.shared();
    let client = Adapter::Std.login(&peer.account("kit"));
    for (example, transport) in [
        ("echo_tokio", Transport::StartTls),
        ("echo_std", Transport::DirectTls),
        ("echo_mio", Transport::StartTls),
        ("echo_mio", Transport::SecureBosh),
    ] {
        let bot = peer.account("bot");
        let mut process = Process::spawn(
            clients::example(example)
                .args([
                    bot.address().to_string(),
                    peer.endpoint(transport).to_string(),
                ])
                .env("TERCET_PASSWORD", bot.password())
                .env("SSL_CERT_FILE", bot.ca_file()),
        );
        let line = process.line_with("online as ");
        let address: tercet::Address = line["online as ".len()..].parse().unwrap();
        client.send(Message::chat(address.clone(), example));
        let echo = client.message();
        assert_eq!(
            (echo.sender(), echo.body().unwrap()),
            (Some(&address), example)
        );
    }
}
