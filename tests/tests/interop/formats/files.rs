use std::fs;
use std::path::PathBuf;

use tercet::ext::files::{Disposition, Download, Share, Thumbnail};
use tercet::omemo::{self, MemoryStore, Omemo, SendMessage, ThisDevice, Version};
use tercet_std::Options;
use tercet_std::files::{self, Save};
use tercet_tests::{each_server, scratch_dir};

use super::*;

tercet_tests::own_server!(slixmpp_reads_our_files, we_read_the_files_of_slixmpp);
each_server!(
    slixmpp_reads_our_files,
    we_read_the_files_of_slixmpp,
    an_encrypted_file_arrives_under_either_version_of_omemo,
);

/// The same as in `formats.py`.
fn content() -> Vec<u8> {
    (0..300_001u32).map(|at| (at % 251) as u8).collect()
}

fn on_disk() -> PathBuf {
    let path = scratch_dir("files").join("tide.txt");
    fs::write(&path, content()).unwrap();
    path
}

fn slixmpp_reads_our_files(server: Server) {
    let ((client, mut slixmpp, bo), path) = (with_slixmpp(server), on_disk());
    let thumbnail = Thumbnail::inline("image/png", b"small").with_dimensions(8, 6);
    let described = files::open(&path)
        .unwrap()
        .with_metadata(|it| it.with_description("Tides").with_thumbnail(thumbnail));
    for upload in [described, files::open(&path).unwrap().with_encryption(true)] {
        let share = client.run(upload).unwrap();
        client
            .send(share.add_to(Message::chat(bo.address(), "")))
            .unwrap();
    }
    assert_eq!(
        slixmpp.line_with("FILE"),
        "FILE True tide.txt text/plain 300001 Tides data:image/png;base64,c21hbGw= 8"
    );
    assert_eq!(slixmpp.line_with("LINK"), "LINK True");
}

fn we_read_the_files_of_slixmpp(server: Server) {
    let (client, mut slixmpp, _) = with_slixmpp(server);
    let message = order(&client, &mut slixmpp, "file");
    let [share] = Share::all(&message).try_into().unwrap();
    assert_eq!(share.disposition(), Some(Disposition::Attachment));
    assert_eq!(share.metadata().description(), Some("Tides"));
    assert_eq!(
        share.metadata().thumbnails()[0].bytes(&message).unwrap(),
        b"small"
    );

    let [link] = Share::all(&order(&client, &mut slixmpp, "link"))
        .try_into()
        .unwrap();
    for share in [share, link] {
        let file = client
            .run(Download::new(&share, 300_001, Vec::new()))
            .unwrap();
        assert!(file.is_verified() && file.into_writer() == content());
    }
}

fn an_encrypted_file_arrives_under_either_version_of_omemo(server: Server) {
    for version in [Version::Omemo2, Version::Legacy] {
        let [ada, bo] = ["ada", "bo"].map(|name| {
            let account = server.shared().account(name);
            let omemo = Omemo::new(MemoryStore::new(), "Tercet").with_only(version);
            let options = Options::new().with_tls(account.tls());
            let client = Client::connect(account.config().with_extension(omemo), options).unwrap();
            client.run(ThisDevice).unwrap();
            client.send(Presence::available()).unwrap().wait().unwrap();
            client
        });
        let sent = ada
            .run(files::open(on_disk()).unwrap().with_encryption(true))
            .unwrap();
        let message = sent.add_to(Message::chat(bo.address().to_bare(), ""));
        ada.run(SendMessage::new(message)).unwrap();
        let share = wait_for(&bo, |event| match event.get()? {
            omemo::Event::Message(it) => Share::all(it.message()).pop(),
            _ => None,
        });
        // The legacy version carries only the link.
        assert_eq!(share == sent, version == Version::Omemo2);
        let path = bo
            .run(Save::new(&share, 1 << 20, scratch_dir("saved")))
            .unwrap();
        assert!(path.extension().unwrap() == "txt" && fs::read(path).unwrap() == content());
    }
}
