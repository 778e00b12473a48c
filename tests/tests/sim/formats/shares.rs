//! Files in messages.

use std::time::Duration;

use tercet::Message;
use tercet::ext::bob;
use tercet::ext::files::{Attached, Disposition, Metadata, NS, Share, Source, Thumbnail};
use tercet::ext::hashes::{Algorithm, Hash};
use tercet::ext::oob::Link;
use tercet::stanza::Payload;
use tercet::testing::address;
use tercet::xml::Element;

use super::*;

const URL: &str = "https://download.montague.lit/4a77/summit.jpg";

fn message(children: &str) -> Message {
    format!("<message>{children}</message>").parse().unwrap()
}

fn chat(body: &str) -> Message {
    Message::chat(address("bo@example.org"), body)
}

fn at(url: &str) -> Share {
    Share::new(Metadata::new()).with_source(Source::new(url))
}

fn url_data(url: &str) -> String {
    format!("<url-data xmlns='http://jabber.org/protocol/url-data' target='{url}'/>")
}

#[test]
fn a_share_like_the_example_of_the_xep_is_read_and_written() {
    let xml = |other_source| {
        format!(
            "<file-sharing xmlns='{NS}' disposition='inline'>
               <file xmlns='urn:xmpp:file:metadata:0'>
                 <media-type>image/jpeg</media-type><name>summit.jpg</name>
                 <date>2015-07-26T20:46:00Z</date><size>3032449</size>
                 <width>4096</width><height>2160</height><length>63000</length>
                 <hash xmlns='urn:xmpp:hashes:2' algo='sha3-256'>2XarmwTlNxDAMkvymloX3S5+VbylNrJt/l5QyPa+YoU=</hash>
                 <hash xmlns='urn:xmpp:hashes:2' algo='id-blake2b256'>2AfMGH8O7UNPTvUVAM9aK13mpCY=</hash>
                 <desc>Photo from the summit.</desc>
                 <thumbnail xmlns='urn:xmpp:thumbs:1' uri='cid:sha1+ffd7@bob.xmpp.org'
                            media-type='image/png' width='128' height='96'/>
               </file>
               <sources>{}{other_source}</sources>
             </file-sharing>",
            url_data(URL)
        )
    };
    let jingle = "<jinglepub xmlns='urn:xmpp:jinglepub:1' from='romeo@montague.lit/a' id='9'/>";
    let [share] = Share::all(&message(&xml(jingle))).try_into().unwrap();
    let file = share.metadata();
    assert_eq!(share.disposition(), Some(Disposition::Inline));
    assert_eq!(share.sources(), [Source::new(URL)]);
    assert_eq!(
        (file.name(), file.size()),
        (Some("summit.jpg"), Some(3032449))
    );
    assert_eq!(file.dimensions(), Some((4096, 2160)));
    assert_eq!(file.duration(), Some(Duration::from_secs(63)));
    assert_eq!(file.thumbnails()[0].dimensions(), Some((128, 96)));
    let algorithms: Vec<_> = file.hashes().iter().map(Hash::algorithm).collect();
    assert_eq!(algorithms, [Some(Algorithm::Sha3_256), None]);
    assert_xml(share, &xml(""));
}

#[test]
fn each_hash_function_agrees_with_pythons() {
    for (name, digest) in [
        ("sha-1", "2VsAOqChJ3JGI8dnh9oDP8OLASI="),
        ("sha-256", "ISxE1BYtLs5t1RCw2JHlsRfmnFVvbxno6vH9Y6Q54kg="),
        (
            "sha-512",
            "U3c1YrOlOwesR+wF97OMMeWP6YN0Zalr4SVkFoz91GT/7GOgkBBJKBvxo135E2yFoXTT5EtbbfVzVGvO1W+HFg==",
        ),
        ("sha3-256", "/xc4Hg+OuBFiR7FdlK8JLAmG6lCHak7kBLlpZ3vyXHg="),
        (
            "sha3-512",
            "8qSJFjSYQeVR61cDegwpfBLAhS9gBohmDyQWWrA+VLGoI2Qhktpjo3GHoo5Gcoir645xHApZb2mEKZEyLJdzpg==",
        ),
        (
            "blake2b-256",
            "uFMBByFyttFzkBm41ArBtcfK2xjaZe4cNEfLnKYtjg0=",
        ),
        (
            "blake2b-512",
            "1wjWIzOv5FnyZwLwItckSlgyCGUnai6wFIotGCN+fDLn1fSfsGAQZIEseutsuqIBExXHOnKfiBe7VfrFunBNBg==",
        ),
    ] {
        assert_xml(
            Hash::of(name.parse().unwrap(), b"high tide"),
            &format!("<hash xmlns='urn:xmpp:hashes:2' algo='{name}'>{digest}</hash>"),
        );
    }
}

#[test]
fn older_clients_get_the_link_and_newer_ones_only_the_caption() {
    let (first, second) = (at(URL).with_id("1"), at("https://a.test/b").with_id("2"));
    let bare = first.add_to(chat(""));
    assert_eq!((bare.body(), Share::caption(&bare)), (Some(URL), None));
    assert_eq!(Link::all(&bare).collect::<Vec<_>>(), [Link::new(URL)]);
    assert_eq!(Share::caption(&second.add_to(bare)), None);

    let both = second.add_to(first.add_to(chat("Zoë 🏔")));
    let body = format!("Zoë 🏔\n{URL}\nhttps://a.test/b");
    assert_eq!(both.body(), Some(&*body));
    assert_eq!(Share::caption(&both).unwrap(), "Zoë 🏔");
    assert_eq!(Share::all(&both), [first, second]);

    let announced = Share::new(Metadata::new()).add_to(chat(""));
    assert!(announced.child("store", "urn:xmpp:hints").is_some());
}

#[test]
fn the_links_of_older_clients_are_shares() {
    let plain = Link::new("https://a.test/x/tr%C3%A8s%00.png?k=1").share(chat(""));
    assert_eq!(Share::all(&plain)[0].metadata().name(), Some("très_.png"));
    assert_eq!(Share::caption(&plain), None);

    let link = format!("aesgcm://a.test/b.jpg#{}", "ab".repeat(44));
    let encrypted = chat(&format!("{link}\ndata:image/jpeg;base64,/9j/"));
    let [share] = Share::all(&encrypted).try_into().unwrap();
    let source = &share.sources()[0];
    assert!(source.is_encrypted() && source.url() == "https://a.test/b.jpg");
    let thumbnail = share.metadata().thumbnails()[0].bytes(&encrypted);
    assert_eq!(thumbnail.unwrap(), [0xff, 0xd8, 0xff]);

    assert_eq!(Share::all(&chat(URL)), []);
    assert_eq!(
        Share::all(&Link::new("file:///etc/passwd").share(chat(""))),
        []
    );
}

#[test]
fn debug_shows_no_key() {
    let link = format!("aesgcm://a.test/secret.jpg#{}", "00".repeat(44));
    let share = Share::all(&chat(&link)).remove(0);
    let shown = format!("{share:?}");
    assert!(
        !shown.contains("secret") && !shown.contains("0, 0"),
        "{shown}"
    );
    let (message, key) = (chat("").with_child(share), "A".repeat(43));
    assert!(message.to_string().contains(&key) && !format!("{message:?}").contains(&key));
}

#[test]
fn a_stranger_can_attach_a_source_only_to_a_file_with_a_strong_hash() {
    let sources = |id| {
        let xml = format!(
            "<attach-to xmlns='urn:xmpp:message-attaching:1' id='m'/>
             <sources xmlns='{NS}' id='{id}'>{}</sources>",
            url_data(URL)
        );
        Attached::find(&message(&xml)).unwrap()
    };
    let announced = |algorithm: Option<Algorithm>| {
        let hash = algorithm.map(|it| Hash::of(it, b"")).into_iter();
        Share::new(hash.fold(Metadata::new(), Metadata::with_hash)).with_id("f")
    };
    for (id, algorithm, is_author, applies) in [
        ("f", None, true, true),
        ("g", None, true, false),
        ("f", None, false, false),
        ("f", Some(Algorithm::Sha1), false, false),
        ("f", Some(Algorithm::Sha256), false, true),
    ] {
        let mut share = announced(algorithm);
        for _ in 0..2 {
            assert_eq!(sources(id).apply(&mut share, is_author), applies);
        }
        assert_eq!(share.sources().len(), usize::from(applies));
    }
    let sent = Attached::new("m", &at(URL).with_id("f")).add_to(chat(""));
    assert_eq!(
        (Attached::find(&sent), sent.body()),
        (Some(sources("f")), Some(URL))
    );
}

#[test]
fn a_thumbnail_beside_the_file_has_to_match_its_name() {
    let data = bob::Data::new("image/png", b"small".to_vec());
    let thumbnail = Thumbnail::new(data.uri());
    let honest = Element::from(data).to_string();
    assert_eq!(thumbnail.bytes(&message(&honest)).unwrap(), b"small");
    assert_eq!(
        thumbnail.bytes(&message(&honest.replace("c21hbGw=", "AAAA"))),
        None
    );
    assert_eq!(
        Thumbnail::inline("image/png", b"small")
            .bytes(&chat(""))
            .unwrap(),
        b"small"
    );
}

#[test]
fn a_safe_name_is_one_plain_file_on_any_system() {
    let safe = |name: &str| Metadata::new().with_name(name).safe_name();
    for (name, expected) in [
        ("../../.bashrc", "bashrc"),
        ("/etc/passwd", "passwd"),
        ("C:\\Users\\a:b.txt", "a_b.txt"),
        ("..", "file"),
        ("", "file"),
        ("-rf", "rf"),
        ("con.tar.gz", "_con.tar.gz"),
        ("LPT¹", "_LPT¹"),
        ("a\u{202e}fdp.exe. ", "a_fdp.exe"),
        ("a\nb\u{1b}", "a_b_"),
        ("très cool.png", "très cool.png"),
    ] {
        assert_eq!(safe(name), expected);
    }
    assert_eq!(
        safe(&format!("{}.png", "é".repeat(500))),
        "é".repeat(98) + ".png"
    );
}

#[test]
fn a_broken_hash_or_size_is_not_taken_for_none() {
    for part in [
        "<size>-1</size>",
        "<hash xmlns='urn:xmpp:hashes:2' algo='sha-256'>*</hash>",
    ] {
        let file = format!("<file xmlns='urn:xmpp:file:metadata:0'>{part}</file>");
        assert!(Metadata::read(file.parse::<Element>().unwrap().view()).is_err());
    }
}

#[test]
fn files_and_sources_are_bounded() {
    let sources: String = (0..20).map(|it| url_data(&format!("{URL}{it}"))).collect();
    let share = format!(
        "<file-sharing xmlns='{NS}'><file xmlns='urn:xmpp:file:metadata:0'/>\
         <sources>{sources}</sources></file-sharing>"
    );
    let shares = Share::all(&message(&share.repeat(65)));
    assert_eq!((shares.len(), shares[0].sources().len()), (64, 8));
}
