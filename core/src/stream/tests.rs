use super::*;
use crate::net::{Outbox, Output};
use crate::xml::{Element, Limits};

const HEADER: &str = "<stream:stream xmlns:stream='http://etherx.jabber.org/streams' \
                      xmlns='jabber:component:accept' id='7'>";

fn channel(is_framed: bool, content_ns: &'static str) -> Channel {
    Channel::new(1.into(), is_framed, content_ns, Limits::default())
}

fn read_all(channel: &mut Channel, xml: &str) -> Result<Vec<Frame>, StreamError> {
    let mut input = xml.as_bytes();
    std::iter::from_fn(|| channel.read(&mut input).transpose()).collect()
}

fn sent(outbox: &mut Outbox) -> Vec<String> {
    std::iter::from_fn(|| outbox.pop())
        .filter_map(|output| match output {
            Output::Send(_, bytes) => String::from_utf8(bytes).ok(),
            _ => None,
        })
        .collect()
}

#[test]
fn a_nested_stanza_keeps_its_namespace_when_the_outer_one_moves() {
    let stanza = "<message><body>a</body><forwarded xmlns='urn:xmpp:forward:0'>\
                  <message xmlns='jabber:client'><body>b</body></message></forwarded></message>";
    let mut channel = channel(false, ns::COMPONENT);
    let frames = read_all(&mut channel, &format!("{HEADER}{stanza}")).unwrap();
    let [Frame::Header(header), Frame::Stanza(read)] = &frames[..] else {
        panic!("{frames:?}");
    };
    assert_eq!(
        (header.id.as_deref(), header.major_version()),
        (Some("7"), 0)
    );
    assert_eq!(*read, Element::parse_in(stanza, ns::CLIENT).unwrap());

    let mut outbox = Outbox::default();
    channel.send_stanza(read, usize::MAX, &mut outbox).unwrap();
    assert_eq!(sent(&mut outbox), [stanza]);
}

#[test]
fn frames_stand_alone_and_stream_writes_coalesce() {
    let presence = Element::new("presence", ns::CLIENT);
    let write = |is_framed| {
        let (mut channel, mut outbox) = (channel(is_framed, ns::CLIENT), Outbox::default());
        channel.open(&Header::current(), &mut outbox);
        channel.send_stanza(&presence, 100, &mut outbox).unwrap();
        assert!(channel.send_stanza(&presence, 5, &mut outbox).is_err());
        channel.close(&mut outbox);
        sent(&mut outbox)
    };
    assert_eq!(
        write(true),
        [
            "<open xmlns='urn:ietf:params:xml:ns:xmpp-framing' version='1.0'/>",
            "<presence xmlns='jabber:client'/>",
            "<close xmlns='urn:ietf:params:xml:ns:xmpp-framing'/>",
        ]
    );
    assert!(write(false)[0].ends_with("version='1.0'><presence/></stream:stream>"));
}

#[test]
fn a_stream_of_the_wrong_kind_is_refused() {
    let refused = |is_framed, xml| read_all(&mut channel(is_framed, ns::CLIENT), xml).unwrap_err();
    assert_eq!(
        refused(false, HEADER).condition(),
        Condition::InvalidNamespace
    );
    assert_eq!(
        refused(false, "<html>").condition(),
        Condition::InvalidNamespace
    );
    assert_eq!(
        refused(true, "<message/>").condition(),
        Condition::InvalidNamespace
    );
    assert_eq!(
        refused(false, "<!-- -->").condition(),
        Condition::RestrictedXml
    );
}

#[test]
fn a_stream_error_survives_writing_and_reading() {
    let error = StreamError::see_other_host("[::1]:5222")
        .with_text("moved")
        .with_application(Element::new("why", "urn:example"));
    assert_eq!(StreamError::read(Element::from(&error).view()), error);
}

#[test]
fn counters_wrap_and_never_underflow() {
    let mut ledger = Ledger::starting_at(u32::MAX - 1);
    "abcd".chars().for_each(|entry| ledger.push(entry));
    assert_eq!(ledger.sent(), 2);
    assert_eq!(ledger.acknowledge(1).unwrap().collect::<String>(), "abc");
    for wrong in [0, 3, u32::MAX] {
        let error = ledger.acknowledge(wrong).err().unwrap();
        assert_eq!(
            error.application().unwrap().name(),
            "handled-count-too-high"
        );
    }
    assert_eq!(ledger.acknowledge(2).unwrap().collect::<String>(), "d");
}

#[test]
fn a_ledger_gives_its_room_back_once_it_is_empty() {
    let mut ledger = Ledger::default();
    (0..1000).for_each(|entry| ledger.push(entry));
    for (handled, keeps_room) in [(999, true), (1000, false)] {
        drop(ledger.acknowledge(handled).unwrap());
        ledger.shrink();
        assert_eq!(ledger.entries().capacity() >= 1000, keeps_room);
    }
}
