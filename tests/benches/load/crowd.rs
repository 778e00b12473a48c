//! Many of our clients, which log in over TLS all at once from a process of their own.

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use tercet_tests::Account;
use tercet_tests::process::Process;
use tercet_tokio::{Client, Options};

use crate::site::{PASSWORD, Site, USERS};

/// It prints `online` when all are, and stays until it is dropped.
pub fn start(site: &Site, count: usize) -> Process {
    // Real clients would not take their CPU from the server's machine.
    let mut command = Command::new("nice");
    command.arg("-n19").arg(std::env::current_exe().unwrap());
    command.args([
        "--crowd",
        &count.to_string(),
        &site.tls_address().to_string(),
    ]);
    Process::spawn(command.arg(&site.certificate))
}

pub fn play(arguments: &[String]) {
    let [count, server, certificate] = arguments else {
        panic!("wrong arguments");
    };
    let account = |number: usize| {
        let address = format!("u{}@localhost", number % USERS);
        Account::new(&address, PASSWORD, 1, Path::new(certificate))
    };
    let options = Options::new().with_tls(account(0).tls());
    let log_in = |number| {
        let config = (account(number).config())
            .with_server(format!("xmpps://{server}").parse().unwrap())
            .with_response_timeout(Duration::from_secs(600))
            .with_keepalive(Duration::from_secs(600));
        tokio::spawn(Client::connect(config, options.clone()))
    };
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build();
    runtime.unwrap().block_on(async {
        let mut clients = Vec::new();
        for login in Vec::from_iter((0..count.parse().unwrap()).map(log_in)) {
            clients.push(login.await.unwrap().unwrap());
        }
        println!("online");
        std::future::pending::<()>().await;
    });
}
