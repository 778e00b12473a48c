//! `send --direct` and `listen --accept-files`, and the adapters' files and streams.

use std::fs;
use std::io::{self, Read, Write};
use std::path::Path;
use std::process::Command;

use tercet::ext::Audience;
use tercet::ext::bytestream::{self, Accept, Bytestreams, Open, Route};
use tercet::ext::transfer::{Error, Event, SendFile, Transfers};
use tercet::testing::address;
use tercet_std::{Client, Options, files};
use tercet_tests::events::news;
use tercet_tests::process::Process;
use tercet_tests::{Account, scratch_dir};

use crate::serve::Site;
use crate::support::{Run, as_user, listening, objects, on_terminal};

fn listen(account: &Account, inbox: &Path, more: &[&str]) -> (Process, String) {
    let mut command = as_user(
        account,
        &["listen", "--accept-from", "kit@localhost", "ada@localhost"],
    );
    let process = listening(command.args(more).arg("--accept-files").arg(inbox));
    let online = &objects(
        process
            .log()
            .lines()
            .filter(|it| it.starts_with('{'))
            .take(1),
    )[0];
    (process, online["jid"].as_str().unwrap().into())
}

fn send(account: &Account, device: &str, file: &Path) -> Command {
    as_user(
        account,
        &["send", device, "--direct", "--file", file.to_str().unwrap()],
    )
}

fn client(account: &Account) -> Client {
    let streams = Bytestreams::new().with_offers(Audience::everyone());
    let config = account
        .config()
        .with_extension(streams)
        .with_extension(Transfers::new());
    Client::connect(config, Options::new().with_tls(account.tls())).unwrap()
}

fn content(length: usize) -> Vec<u8> {
    (0..length).map(|it| (it % 251) as u8).collect()
}

fn names(folder: &Path) -> Vec<String> {
    let names = fs::read_dir(folder)
        .unwrap()
        .map(|it| it.unwrap().file_name().into_string().unwrap());
    std::collections::BTreeSet::from_iter(names)
        .into_iter()
        .collect()
}

#[test]
fn files_come_only_from_those_who_are_named_and_overwrite_nothing() {
    let site = Site::with_users("");
    let (_server, ada, bo) = (site.serve(), site.account("ada"), site.account("bo"));
    let (file, inbox) = (
        scratch_dir("out").join("tide table.csv"),
        scratch_dir("in").join("new"),
    );
    fs::write(&file, content(3_000_000)).unwrap();
    let (listener, device) = listen(&bo, &inbox, &["--count", "2"]);

    send(&ada, "bo@localhost", &file)
        .run()
        .fails(2, &["needs a device"]);
    send(&ada, "bo@localhost/gone", &file)
        .run()
        .fails(1, &["cannot send tide table.csv"]);
    send(&bo, &device, &file).run().fails(1, &["declined"]);
    assert_eq!(
        send(&ada, &device, &file).run().succeeds(),
        "Sent tide table.csv directly\n"
    );
    send(&ada, &device, &file).run().succeeds();
    let saved = objects(listener.finish())
        .into_iter()
        .filter(|it| it["kind"] == "file");
    assert_eq!(
        Vec::from_iter(saved.map(|it| it["verified"].clone())),
        [true, true]
    );
    assert_eq!(names(&inbox), ["tide table (1).csv", "tide table.csv"]);
    assert!(fs::read(inbox.join("tide table (1).csv")).unwrap() == content(3_000_000));
}

#[test]
#[ignore = "needs Python"]
fn a_terminal_shows_the_progress() {
    let site = Site::with_users("");
    let (_server, file) = (site.serve(), scratch_dir("out").join("a"));
    fs::write(&file, content(3_000_000)).unwrap();
    let (_listener, device) = listen(&site.account("bo"), &scratch_dir("in"), &[]);
    on_terminal(&send(&site.account("ada"), &device, &file)).line_with("] 100% of 3.0 MB");
}

#[test]
fn a_file_is_encrypted_or_not_sent() {
    let site = Site::with_users("");
    let (_server, ada, bo) = (site.serve(), site.account("ada"), site.account("bo"));
    let (file, inbox, keys) = (
        scratch_dir("out").join("a"),
        scratch_dir("in"),
        scratch_dir("keys"),
    );
    fs::write(&file, content(100_000)).unwrap();
    let encrypted = ["--omemo", "--data-dir", keys.to_str().unwrap()];
    let (_plain, device) = listen(&bo, &inbox, &[]);
    send(&ada, &device, &file)
        .args(encrypted)
        .run()
        .fails(1, &["jet-omemo"]);
    let (mut listener, device) = listen(&bo, &inbox, &encrypted);
    send(&ada, &device, &file).args(encrypted).run().succeeds();
    let line = &objects([listener.line_with(r#""kind":"file""#)])[0];
    assert!(line["encrypted"] == true && line["trusted"] == true);
    assert!(fs::read(inbox.join("a")).unwrap() == content(100_000));
}

#[test]
fn an_offered_name_stays_inside_the_folder() {
    let site = Site::with_users("");
    let (_server, root) = (site.serve(), scratch_dir("in"));
    let ((listener, device), ada) = (
        listen(&site.account("bo"), &root.join("inbox"), &["--count", "5"]),
        client(&site.account("ada")),
    );
    for name in [
        "../x",
        root.join("y").to_str().unwrap(),
        "CON",
        "..",
        ".profile",
    ] {
        ada.run(SendFile::new(address(&device), name, 2, &b"hi"[..]))
            .unwrap();
    }
    listener.finish();
    let saved = names(&root.join("inbox"));
    assert_eq!((names(&root), saved.len()), (vec!["inbox".to_owned()], 5));
    assert!(
        !saved.iter().any(|it| it == "CON" || it.starts_with('.')),
        "{saved:?}"
    );
}

#[test]
fn a_broken_transfer_goes_on_in_another_session_and_a_changed_file_leaves_nothing() {
    let site = Site::with_users("");
    let (_server, inbox, whole) = (site.serve(), scratch_dir("in"), content(4_000_000));
    let offer = |sender: &Client, reader: Box<dyn Read + Send>| {
        let receiver = client(&site.account("bo"));
        let sending = sender.start(SendFile::new(receiver.address(), "a", 4_000_000, reader));
        let Event::Offered(offer) = news(&receiver, |_| true) else {
            unreachable!()
        };
        (
            sending,
            receiver.start(files::Receive::new(&offer, u64::MAX, &inbox)),
            receiver,
        )
    };
    let part_length = || {
        names(&inbox)
            .first()
            .map_or(0, |it| inbox.join(it).metadata().unwrap().len())
    };
    for (rest, is_same) in [(vec![7; 4_000_000], false), (whole.clone(), true)] {
        let (ada, (stuck, _writer)) = (client(&site.account("ada")), io::pipe().unwrap());
        let (_, receiving, _bo) = offer(
            &ada,
            Box::new(io::Cursor::new(content(2_000_000)).chain(stuck)),
        );
        tercet_tests::wait_until("a part has come", || part_length() > 1_000_000);
        ada.close();
        assert!(receiving.wait().unwrap_err().is_transient());
        let ada = client(&site.account("ada"));
        assert!(names(&inbox)[0].ends_with(".part"));

        let (kept, (sending, receiving, _bo)) =
            (part_length(), offer(&ada, Box::new(io::Cursor::new(rest))));
        if is_same {
            assert_eq!(receiving.wait().unwrap().route(), Route::Direct);
            assert_eq!(
                (sending.wait().unwrap().offset(), names(&inbox)),
                (kept, vec!["a".into()])
            );
        } else {
            assert!(matches!(receiving.wait(), Err(Error::WrongHash)));
            assert!(sending.wait().is_err() && names(&inbox).is_empty());
        }
    }
    assert!(fs::read(inbox.join("a")).unwrap() == whole);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_plain_stream_is_read_and_written_through_both_adapters() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    let site = Site::with_users("");
    let (_server, ada, bo) = (
        site.serve(),
        site.account("ada"),
        client(&site.account("bo")),
    );
    let options = tercet_tokio::Options::new().with_tls(ada.tls());
    let ada =
        tercet_tokio::Client::connect(ada.config().with_extension(Bytestreams::new()), options)
            .await
            .unwrap();
    let opening = ada.start(Open::new(bo.address()));
    let answering = std::thread::spawn(move || {
        let bytestream::Event::Offered(offer) = news(&bo, |_| true) else {
            unreachable!()
        };
        let (mut reader, mut writer) =
            tercet_std::bytestream::split(bo.run(Accept::new(&offer)).unwrap());
        let mut heard = vec![0; 5_000_000];
        reader.read_exact(&mut heard).unwrap();
        writer.write_all(&heard).unwrap();
        writer.close().unwrap();
    });
    let (mut reader, mut writer) = tercet_tokio::bytestream::split(opening.await.unwrap());
    let mut echo = Vec::new();
    writer.write_all(&content(5_000_000)).await.unwrap();
    reader.read_to_end(&mut echo).await.unwrap();
    assert!(echo == content(5_000_000));
    answering.join().unwrap();
}
