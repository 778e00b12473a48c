//! Seeded streams of stanzas, as a client would receive them, for benchmarks.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use tercet::Rng;

/// The header that every stream begins with.
pub const HEADER: &str = "<?xml version='1.0'?><stream:stream xmlns='jabber:client' \
    xmlns:stream='http://etherx.jabber.org/streams' id='bench' from='example.org' \
    version='1.0' xml:lang='en'>";

/// The address that the synthetic stanzas are sent to.
pub const RECIPIENT: &str = "me@example.org/laptop.k3Jd";

/// How many bytes the benchmarks hand over at a time: one full TLS record.
pub const READ: usize = 16 << 10;

/// A named run of stanzas.
#[derive(Debug)]
pub struct Stream {
    /// What the benchmarks call it.
    pub name: String,
    /// The stanzas, without the header.
    pub stanzas: Vec<String>,
}

impl Stream {
    /// One-to-one messages, chat states and receipts.
    pub fn chat(bytes: usize) -> Self {
        Self::generate("chat", bytes, chat)
    }

    /// The presence of a large room's occupants.
    pub fn presence(bytes: usize) -> Self {
        Self::generate("presence", bytes, presence)
    }

    /// An in-band file transfer in 4 KiB blocks.
    pub fn bulk(bytes: usize) -> Self {
        Self::generate("bulk", bytes, bulk)
    }

    /// Stanzas drawn at random from `samples`.
    pub fn drawn(name: &str, bytes: usize, samples: &[String]) -> Self {
        Self::generate(name, bytes, |rng| pick(rng, samples).clone())
    }

    /// The header and the stanzas, with no closing tag.
    pub fn to_bytes(&self) -> Vec<u8> {
        (HEADER.to_owned() + &self.stanzas.concat()).into_bytes()
    }

    fn generate(name: &str, bytes: usize, stanza: impl Fn(&mut Rng) -> String) -> Self {
        let mut rng = Rng::from_seed([61; 32]);
        let (mut stanzas, mut size) = (Vec::new(), HEADER.len());
        while size < bytes {
            let next = stanza(&mut rng);
            size += next.len();
            stanzas.push(next);
        }
        let name = name.to_owned();
        Self { name, stanzas }
    }
}

fn chat(rng: &mut Rng) -> String {
    let (from, id) = (user(rng), uuid(rng));
    let archived = format!(
        "<stanza-id xmlns='urn:xmpp:sid:0' by='me@example.org' id='{}'/>",
        uuid(rng)
    );
    let content = match rng.below(5) {
        0 => "<composing xmlns='http://jabber.org/protocol/chatstates'/>".to_owned(),
        1 => format!(
            "<received xmlns='urn:xmpp:receipts' id='{}'/>{archived}",
            uuid(rng)
        ),
        _ => {
            let words: Vec<_> = WORDS.split(' ').collect();
            let body: Vec<_> = (0..=rng.below(30)).map(|_| *pick(rng, &words)).collect();
            format!(
                "<body>{}</body><active xmlns='http://jabber.org/protocol/chatstates'/>\
                 <request xmlns='urn:xmpp:receipts'/>{archived}",
                body.join(" ")
            )
        }
    };
    format!(
        "<message from='{from}' to='{RECIPIENT}' type='chat' id='{id}' xml:lang='en'>\
         {content}</message>"
    )
}

fn presence(rng: &mut Rng) -> String {
    let (nick, id, jid) = (rng.below(5000), uuid(rng), user(rng));
    let (ver, occupant) = (base64::<20>(rng), base64::<32>(rng));
    format!(
        "<presence from='room@conference.example.org/nick{nick}' to='{RECIPIENT}' id='{id}'>\
         <show>away</show><c xmlns='http://jabber.org/protocol/caps' hash='sha-1' \
         node='https://client.example' ver='{ver}'/>\
         <occupant-id xmlns='urn:xmpp:occupant-id:0' id='{occupant}'/>\
         <x xmlns='http://jabber.org/protocol/muc#user'>\
         <item affiliation='member' role='participant' jid='{jid}'/></x></presence>"
    )
}

fn bulk(rng: &mut Rng) -> String {
    let (from, id, seq, data) = (user(rng), uuid(rng), rng.below(65536), base64::<4096>(rng));
    format!(
        "<iq from='{from}' to='{RECIPIENT}' type='set' id='{id}'>\
         <data xmlns='http://jabber.org/protocol/ibb' seq='{seq}' sid='s1'>{data}</data></iq>"
    )
}

fn user(rng: &mut Rng) -> String {
    let n = rng.below(5000);
    let (host, phone) = (n % 40, n * 7919 % 65536);
    format!("user{n}@host{host}.example.net/phone.{phone:04x}")
}

fn uuid(rng: &mut Rng) -> String {
    let hex = format!("{:032x}", u128::from_le_bytes(rng.bytes()));
    [0..8, 8..12, 12..16, 16..20, 20..32]
        .map(|part| &hex[part])
        .join("-")
}

fn base64<const BYTES: usize>(rng: &mut Rng) -> String {
    STANDARD.encode(rng.bytes::<BYTES>())
}

fn pick<'a, T>(rng: &mut Rng, choices: &'a [T]) -> &'a T {
    &choices[rng.below(choices.len() as u64) as usize]
}

const WORDS: &str = "the meeting moved to ten can you bring it build is green again thanks see you \
    later it&apos;s fine R&amp;D &lt;3 größer привет 你好 👍 tomorrow lunch deploy done";
