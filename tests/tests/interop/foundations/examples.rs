//! The example programs.

use tercet::client::Config;
use tercet::ext::commands::{Action, Execute, Fetch};
use tercet::net::Transport;
use tercet::testing::address;
use tercet_tests::process::Process;
use tercet_tests::{Peer, Server, clients, each_server, unique};

use super::connect;

each_server!(
    the_command_bot_takes_an_order,
    a_new_account_uses_its_own_extension
);

fn run(peer: &Peer, example: &str, address: &str, password: &str) -> Process {
    Process::spawn(
        clients::example(example)
            .args([address, &peer.endpoint(Transport::StartTls).to_string()])
            .env("TERCET_PASSWORD", password)
            .env("SSL_CERT_FILE", peer.ca_file()),
    )
}

fn the_command_bot_takes_an_order(server: Server) {
    let peer = server.shared();
    let (guest, bot) = (peer.account("kit").connect_std(), peer.account("bot"));
    let mut process = run(peer, "command_bot", bot.address().as_str(), bot.password());
    let device = address(
        process
            .line_with("taking orders")
            .rsplit_once(" at ")
            .unwrap()
            .1,
    );
    assert_eq!(guest.run(Fetch::new(&device)).unwrap().len(), 1);

    let mut step = guest.run(Execute::new(&device, "tea")).unwrap();
    step.fill("leaf", "sencha").unwrap();
    let second = guest.run(step.submit()).unwrap();
    let mut step = guest.run(second.act(Action::Prev)).unwrap();
    step.fill("leaf", "assam").unwrap();
    let mut step = guest.run(step.submit()).unwrap();
    step.fill("cups", 2).unwrap();
    assert_eq!(
        guest.run(step.submit()).unwrap().stage().notes()[0].text(),
        "2 of assam, coming up"
    );

    let total = Execute::new(&device, "total");
    assert!(guest.run(total.clone()).is_err());
    assert_eq!(
        bot.connect_std().run(total).unwrap().stage().notes()[0].text(),
        "2 cups so far"
    );
}

fn a_new_account_uses_its_own_extension(server: Server) {
    let peer = server.shared();
    let user = format!("{}@{}", unique("new"), peer.domain());
    run(peer, "register", &user, "pencil").finish();
    connect(peer, Config::new(address(&user), "pencil"));

    let mut process = run(peer, "own_extension", &user, "pencil");
    let told = process
        .line_with("we were told ")
        .replace("we were told ", "");
    assert_eq!(
        process.line_with("we rolled"),
        format!("we rolled Some({told})")
    );
}
