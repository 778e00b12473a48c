//! Uploading, downloading and saving shared files, with the web server played by hand.

use std::io::{self, Cursor};
use std::{fs, process};

use tercet::Message;
use tercet::dispatch::Operation;
use tercet::ext::files::{Download, Error, Metadata, NS, Share, Source, Upload};
use tercet::ext::hashes::{Algorithm, Hash};
use tercet::ext::upload;
use tercet::net::{Engine, HttpCommand, HttpEvent, HttpId, Input, Output};
use tercet::testing::address;
use tercet::xml::Element;
use tercet_std::files::Save;
use tercet_tests::images::png;

use super::*;

const TEXT: &[u8] = b"high tide";
const URL: &str = "https://files.test/a";

/// Each cipher with a key, an IV and what OpenSSL makes of `TEXT` with them.
const SEALED: [[&str; 4]; 3] = [
    [
        "aes-128-gcm-nopadding",
        "a2tra2tra2tra2tra2traw==",
        "aWlpaWlpaWlpaWlp",
        "758d41633cc988207ec44dd376a7cb9b91b2be4a7100af97d0",
    ],
    [
        "aes-256-gcm-nopadding",
        KEY,
        "aWlpaWlpaWlpaWlp",
        "b2ed9f1c128cc8609ea05503c3bc294435ea92f701f8363fad",
    ],
    [
        "aes-256-cbc-pkcs7",
        KEY,
        "aWlpaWlpaWlpaWlpaWlpaQ==",
        "c4a36e6003211e25b488fbc3b72fd666",
    ],
];
const KEY: &str = "a2tra2tra2tra2tra2tra2tra2tra2tra2tra2tra2s=";

fn described() -> Metadata {
    let hash = Hash::of(Algorithm::Sha256, TEXT);
    Metadata::new().with_size(9).with_hash(hash)
}

fn shared(metadata: Metadata) -> Share {
    Share::new(metadata).with_source(Source::new(URL))
}

fn sealed(metadata: Metadata, [cipher, key, iv, hex]: [&str; 4]) -> (Share, Vec<u8>) {
    let xml = format!(
        "<message><file-sharing xmlns='{NS}'>{}<sources>
           <encrypted xmlns='urn:xmpp:esfs:0' cipher='urn:xmpp:ciphers:{cipher}:0'>
             <key>{key}</key><iv>{iv}</iv>
             <sources xmlns='{NS}'>
               <url-data xmlns='http://jabber.org/protocol/url-data' target='{URL}'/></sources>
           </encrypted></sources></file-sharing></message>",
        Element::from(metadata)
    );
    let byte = |at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap();
    let bytes = (0..hex.len()).step_by(2).map(byte).collect();
    (Share::all(&xml.parse().unwrap()).remove(0), bytes)
}

fn started(server: &mut Script) -> Option<HttpId> {
    (server.take_outputs().into_iter()).find_map(|output| match output {
        Output::Http(id, HttpCommand::Start(_)) => Some(id),
        _ => None,
    })
}

fn web(server: &mut Script, id: HttpId, event: HttpEvent<'_>) {
    server.with(|engine, now| engine.handle_input(now, Input::Http(id, event)));
}

/// Runs `operation`, and answers its requests in turn: with these bytes, or with a 404.
fn serve<O: Operation>(operation: O, answers: &[Option<&[u8]>]) -> Result<O::Output, O::Error> {
    let mut server = Script::online(plain());
    let ticket = server.start(operation);
    for answer in answers {
        let id = started(&mut server).expect("no request");
        web(
            &mut server,
            id,
            HttpEvent::Response(answer.map_or(404, |_| 200), &[]),
        );
        let bytes = answer.unwrap_or_default();
        for piece in bytes.chunks(bytes.len() / 3 + 1) {
            web(&mut server, id, HttpEvent::Body(piece));
        }
        web(&mut server, id, HttpEvent::Finished);
    }
    assert_eq!(started(&mut server), None);
    done(ticket)
}

/// Gives what was written, and whether that was verified.
fn download(share: &Share, bytes: &[u8]) -> Result<(Vec<u8>, bool), Error> {
    let file = serve(Download::new(share, 1 << 20, Vec::new()), &[Some(bytes)])?;
    let is_verified = file.is_verified();
    Ok((file.into_writer(), is_verified))
}

/// Gives the share, and the request for a slot and the bytes that the server saw.
fn upload(upload: Upload) -> (Share, String, Vec<u8>) {
    let mut server = Script::online(plain());
    let mut ticket = server.start(upload.with_service(address("files.test")));
    describe(&mut server, "files.test", &[upload::NS]);
    let (request, ns) = (server.take(), upload::NS);
    let slot = format!("<slot xmlns='{ns}'><put url='{URL}'/><get url='{URL}'/></slot>");
    server.reply(&request, &slot);
    let (id, mut stored) = (started(&mut server).unwrap(), Vec::new());
    let size = request.child("request", ns).unwrap().attr("size").unwrap();
    while stored.len() < size.parse().unwrap() {
        web(&mut server, id, HttpEvent::WantsBody);
        let Some(Output::Http(_, HttpCommand::Body(piece))) = server.take_outputs().pop() else {
            panic!("{:?}", ticket.try_take());
        };
        assert!(piece.len() <= 128 * 1024);
        stored.extend(piece);
    }
    web(&mut server, id, HttpEvent::Response(201, &[]));
    (done(ticket).unwrap(), request.to_string(), stored)
}

#[test]
fn an_upload_describes_what_it_read() {
    let image = png(64, 300_000);
    let (share, _, stored) = upload(Upload::new("a", 300_000, Cursor::new(image.clone())));
    let expected = (Metadata::new().with_name("a").with_size(300_000))
        .with_media_type("image/png")
        .with_dimensions(64, 64)
        .with_hash(Hash::of(Algorithm::Sha256, &image));
    assert_eq!(*share.metadata(), expected);
    assert!(stored == image && share.sources() == [Source::new(URL)]);
}

#[test]
fn the_server_learns_neither_the_content_nor_the_name_of_an_encrypted_file() {
    // The tag falls within a piece, across two, and into one of its own.
    for size in [0, 1_000, 128 * 1024 - 7, 128 * 1024] {
        let content = vec![b'x'; size];
        let file = Upload::new("diary.txt", size as u64, Cursor::new(content.clone()));
        let (share, request, stored) =
            upload(file.with_media_type("text/plain").with_encryption(true));
        assert!(
            request.contains(".txt") && !request.contains("diary") && !request.contains("text/")
        );
        assert!(stored.len() == size + 16 && !stored.windows(8).any(|it| it == b"xxxxxxxx"));

        let message = share.add_to(Message::chat(address("bo@example.org"), ""));
        let body_alone = Message::chat(address("bo@example.org"), message.body().unwrap());
        for received in [message.to_string().parse().unwrap(), body_alone] {
            let result = download(&Share::all(&received)[0], &stored);
            assert!(result.unwrap() == (content.clone(), true));
        }
    }
}

#[test]
fn a_download_is_held_to_its_size_and_every_hash() {
    let share = shared(described());
    assert_eq!(download(&share, TEXT).unwrap(), (TEXT.into(), true));
    assert!(matches!(
        download(&share, b"high tidy"),
        Err(Error::WrongHash)
    ));
    assert!(matches!(download(&share, b"high"), Err(Error::WrongSize)));
    assert!(matches!(
        download(&share, b"high tides"),
        Err(Error::WrongSize)
    ));

    let torn = shared(described().with_hash(Hash::of(Algorithm::Sha3_256, b"other")));
    assert!(matches!(download(&torn, TEXT), Err(Error::WrongHash)));
    assert_eq!(
        download(&shared(Metadata::new()), TEXT).unwrap(),
        (TEXT.into(), false)
    );
}

#[test]
fn each_cipher_is_read_and_a_changed_file_is_refused() {
    for case in SEALED {
        let (share, mut bytes) = sealed(described(), case);
        assert_eq!(download(&share, &bytes).unwrap(), (TEXT.into(), true));
        bytes[3] ^= 1;
        assert!(download(&share, &bytes).is_err(), "{}", case[0]);
    }
}

#[test]
fn without_a_tag_it_takes_a_hash() {
    let (share, bytes) = sealed(described(), SEALED[1]);
    assert_eq!(download(&share, &bytes[..9]).unwrap(), (TEXT.into(), true));
    let (share, bytes) = sealed(Metadata::new(), SEALED[1]);
    assert_eq!(download(&share, &bytes).unwrap(), (TEXT.into(), true));
    assert!(matches!(
        download(&share, &bytes[..9]),
        Err(Error::Undecryptable)
    ));
    let (share, bytes) = sealed(Metadata::new(), SEALED[2]);
    assert!(matches!(
        download(&share, &bytes),
        Err(Error::Undecryptable)
    ));
}

#[test]
fn the_next_source_is_tried_when_one_has_gone() {
    let share = shared(described()).with_source(Source::new("https://mirror.test/a"));
    let file = serve(Download::new(&share, 9, Vec::new()), &[None, Some(TEXT)]);
    assert_eq!(file.unwrap().into_writer(), TEXT);
}

#[test]
fn what_is_too_large_unknown_or_open_to_change_is_not_requested() {
    let refusal = |share: &Share, max_size| {
        let download = Download::new(share, max_size, io::sink());
        serve(download.with_plaintext_allowed(true), &[]).unwrap_err()
    };
    let error = refusal(&shared(described()), 8);
    assert!(matches!(
        error,
        Error::Transfer(upload::Error::TooLarge { .. })
    ));
    let unknown = sealed(described(), ["rot13", KEY, KEY, ""]).0;
    assert!(matches!(refusal(&unknown, 9), Error::NoSource));
    let unhashed = Share::new(Metadata::new()).with_source(Source::new("http://files.test/a"));
    assert!(matches!(
        refusal(&unhashed, 9),
        Error::Transfer(upload::Error::Plaintext)
    ));
}

#[test]
fn a_saved_file_stays_in_its_folder_replaces_nothing_and_appears_only_whole() {
    let name = format!("saved-{}", process::id());
    let folder = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    fs::create_dir_all(&folder).unwrap();
    let share = shared(described().with_name("../tide.txt"));
    let save = |bytes| serve(Save::new(&share, 9, &folder), &[Some(bytes)]);

    assert!(matches!(save(b"high tidy"), Err(Error::WrongHash)));
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
    for name in ["tide.txt", "tide (1).txt"] {
        assert_eq!(save(TEXT).unwrap(), folder.join(name));
        assert_eq!(fs::read(folder.join(name)).unwrap(), TEXT);
    }
    let taken = serve(Save::at(&share, 9, folder.join("tide.txt")), &[]);
    assert!(matches!(taken, Err(Error::Transfer(upload::Error::Io(_)))));
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 2);
    fs::remove_dir_all(folder).unwrap();
}
