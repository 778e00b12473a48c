//! A gigabyte over a direct stream, beside a bare TCP copy that hashes at both ends.
//!
//! Both ends are in one process. The bytes come from memory and go nowhere, so no disk is measured.

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::thread;
use std::time::Instant;

use sha2::{Digest, Sha256};
use tercet::client::Config;
use tercet::ext::bytestream::Route;
use tercet::ext::transfer::{Event, ReceiveFile, SendFile, Transfers};
use tercet::net::{Service, Transport};
use tercet::server;
use tercet::testing::{AnyUser, address};
use tercet_tests::events::news;
use tercet_tests::process::{Process, peak_resident_kib};

use crate::measure::Plan;
use crate::report::Report;
use crate::roles;

pub fn compare(plan: Plan, report: &mut Report) {
    println!(
        "\n| Adapter | MB/s | Peak KiB after a twentieth | After all |\n|{}",
        " --- |".repeat(4)
    );
    for adapter in ["std", "tokio"] {
        let size = plan.size(1_000_000_000);
        let line =
            Process::spawn(roles::command("transfer").args([adapter, &size.to_string()])).finish();
        let figures = Vec::from_iter(line[0].split(' ').map(|it| it.parse::<f64>().unwrap()));
        let [bare, ours, before, after] = figures[..] else {
            panic!("{line:?}")
        };
        println!(
            "| {adapter} | {:.0} | {before} | {after} |",
            size as f64 / 1e6 / ours
        );
        assert!(after < before + 8192.0, "memory grows with the file");
        report.add(
            &format!("A direct file on {adapter}"),
            "a bare copy",
            bare / ours,
            Some(0.8),
        );
    }
}

/// In a process of its own, so that the peak of memory is the transfer's.
pub fn measure(adapter: &str, size: u64) {
    let send = if adapter == "std" { on_std } else { on_tokio };
    (0..5).for_each(|_| _ = send(size / 20));
    let before = peak_resident_kib(std::process::id());
    let mut pairs = Vec::from_iter((0..3).map(|_| (bare(size), send(size))));
    pairs.sort_by(|one, two| (one.0 / one.1).total_cmp(&(two.0 / two.1)));
    let ((bare, ours), after) = (pairs[1], peak_resident_kib(std::process::id()));
    println!("{bare} {ours} {before} {after}");
}

fn bare(size: u64) -> f64 {
    fn copy(mut from: impl Read, mut to: impl Write) -> Vec<u8> {
        let (mut buffer, mut hash) = (vec![0; 64 << 10], Sha256::new());
        while let length @ 1.. = from.read(&mut buffer).unwrap() {
            hash.update(&buffer[..length]);
            to.write_all(&buffer[..length]).unwrap();
        }
        hash.finalize().to_vec()
    }

    let (listener, start) = (
        TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap(),
        Instant::now(),
    );
    let socket = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    let sender = thread::spawn(move || copy(io::repeat(7).take(size), socket));
    assert_eq!(
        copy(listener.accept().unwrap().0, io::sink()),
        sender.join().unwrap()
    );
    start.elapsed().as_secs_f64()
}

fn on_std(size: u64) -> f64 {
    let (_server, configs) = site();
    let [ada, bo] =
        configs.map(|it| tercet_std::Client::connect(it, tercet_std::Options::new()).unwrap());
    let (start, sending) = (Instant::now(), ada.start(file(size)));
    let Event::Offered(offer) = news(&bo, |_| true) else {
        unreachable!()
    };
    assert!(
        bo.run(ReceiveFile::new(&offer, size, io::sink()))
            .unwrap()
            .is_verified()
    );
    assert_eq!(sending.wait().unwrap().route(), Route::Direct);
    start.elapsed().as_secs_f64()
}

#[tokio::main]
async fn on_tokio(size: u64) -> f64 {
    let (_server, configs) = site();
    let [ada, bo] =
        configs.map(|it| tercet_tokio::Client::connect(it, tercet_tokio::Options::new()));
    let (ada, bo) = (ada.await.unwrap(), bo.await.unwrap());
    let (start, sending) = (Instant::now(), ada.start(file(size)));
    let offer = loop {
        if let Some(Event::Offered(offer)) = bo.recv().await.unwrap().get() {
            break offer.clone();
        }
    };
    assert!(
        bo.run(ReceiveFile::new(&offer, size, io::sink()))
            .await
            .unwrap()
            .is_verified()
    );
    assert_eq!(sending.await.unwrap().route(), Route::Direct);
    let seconds = start.elapsed().as_secs_f64();
    tokio::join!(ada.close(), bo.close());
    seconds
}

fn file(size: u64) -> SendFile {
    SendFile::new(
        address("bo@localhost/r"),
        "a",
        size,
        io::repeat(7).take(size),
    )
}

fn site() -> (tercet_std::Server, [Config; 2]) {
    let config = server::Config::new(AnyUser::domain("localhost"))
        .with_plaintext_allowed(true)
        .with_starttls(false);
    let server = tercet_std::Server::spawn(config, tercet_std::Options::new());
    let place = server
        .listen(
            (Ipv4Addr::LOCALHOST, 0).into(),
            Service::Client,
            Transport::StartTls,
        )
        .unwrap();
    let client = |name| {
        let config =
            Config::new(address(name), "secret").with_server(place.to_string().parse().unwrap());
        config
            .with_plaintext_allowed(true)
            .with_extension(Transfers::new())
    };
    (server, ["ada@localhost/r", "bo@localhost/r"].map(client))
}
