//! What a login costs a server: direct TLS with no resumption, SCRAM-SHA-1 on stored hashes, binding,
//! and leaving again.

use base64::prelude::{BASE64_STANDARD, Engine as _};
use sasl::client::Mechanism;
use sasl::client::mechanisms::Scram;
use sasl::common::ChannelBinding;
use sasl::common::scram::Sha1;
use tercet::net::Transport;
use tercet::xml::Item;
use tercet_tests::{Account, Peer, Server};

use crate::measure::{Plan, process_seconds, take_turns};
use crate::report::Report;
use crate::wire::{self, BIND, SASL, Wire};

pub fn compare(plan: Plan, report: &mut Report) {
    let mut servers = [Server::Tercet, Server::Prosody, Server::Ejabberd].map(|server| {
        let peer = server.private().with_scram_hash("SHA-1").start();
        let accounts = Vec::from_iter((0..plan.size(100)).map(|_| peer.account("u")));
        (peer, accounts)
    });
    let costs = take_turns(&mut servers, |(peer, accounts)| {
        let log_all_in = || accounts.chunks(BATCH).for_each(|it| log_in(peer, it));
        process_seconds(peer.process_id(), log_all_in) / accounts.len() as f64
    });
    println!("\n| Server | Logins for a second of CPU |\n| --- | --- |");
    for (name, cost) in ["Tercet", "Prosody", "ejabberd"].into_iter().zip(&costs) {
        println!("| {name} | {:.0} |", 1.0 / cost);
        if name != "Tercet" {
            report.add(
                "Log in with TLS and SCRAM",
                name,
                cost / costs[0],
                Some(3.0),
            );
        }
    }
}

/// Takes each step for all of `accounts` before the next, as when many clients come at once.
fn log_in(peer: &Peer, accounts: &[Account]) {
    let header = wire::header("localhost");
    let (port, tls) = (
        peer.endpoint(Transport::DirectTls).port(),
        wire::client_tls(peer.ca_file()),
    );
    let begin = |account: &Account| {
        let scram = Scram::<Sha1>::new(account.user(), account.password(), ChannelBinding::None);
        (Wire::connect(port, &tls, &header), scram.unwrap())
    };
    let mut clients = Vec::from_iter(accounts.iter().map(begin));
    let data = |wire: &mut Wire, name| BASE64_STANDARD.decode(&*wire.expect(name).text()).unwrap();
    for (wire, scram) in &mut clients {
        wire.expect("features");
        let first = BASE64_STANDARD.encode(scram.initial());
        wire.send(&format!(
            "<auth xmlns='{SASL}' mechanism='SCRAM-SHA-1'>{first}</auth>"
        ));
    }
    let answer = |(wire, scram): &mut (Wire, Scram<Sha1>)| {
        BASE64_STANDARD.encode(scram.response(&data(wire, "challenge")).unwrap())
    };
    let proofs = Vec::from_iter(clients.iter_mut().map(answer));
    for ((wire, _), proof) in clients.iter_mut().zip(proofs) {
        wire.send(&format!("<response xmlns='{SASL}'>{proof}</response>"));
    }
    for (wire, scram) in &mut clients {
        scram.success(&data(wire, "success")).unwrap();
        wire.restart();
        wire.send(&header);
    }
    for (wire, _) in &mut clients {
        wire.expect("features");
        wire.send(&format!(
            "<iq type='set' id='bind'><bind xmlns='{BIND}'/></iq>"
        ));
    }
    for (wire, _) in &mut clients {
        assert!(wire.expect("iq").child("bind", BIND).is_some());
        wire.send("</stream:stream>");
    }
    for (mut wire, _) in clients {
        assert!(matches!(wire.item(), Item::End));
    }
}

const BATCH: usize = 20;
