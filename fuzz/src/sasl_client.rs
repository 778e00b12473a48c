//! Any challenges, for each mechanism: where the server has to prove itself, none leads to success.

use tercet::Rng;
use tercet::sasl::{ChannelBindings, Context, Credentials, Login, Mechanisms, Offer, Token};

use super::reading::reads;

pub(super) const MECHANISMS: [&str; 15] = [
    "SCRAM-SHA-1",
    "SCRAM-SHA-1-PLUS",
    "SCRAM-SHA-256",
    "SCRAM-SHA-256-PLUS",
    "SCRAM-SHA-512",
    "SCRAM-SHA-512-PLUS",
    "DIGEST-MD5",
    "HT-SHA-256-NONE",
    "HT-SHA-256-EXPR",
    "HT-SHA-256-ENDP",
    "PLAIN",
    "OAUTHBEARER",
    "X-OAUTH2",
    "EXTERNAL",
    "ANONYMOUS",
];

/// The mechanisms before this index prove both sides.
pub(super) const MUTUAL: usize = 10;

pub(super) fn bindings() -> ChannelBindings {
    ChannelBindings::default()
        .with_tls_exporter([1; 32])
        .with_tls_server_end_point([2; 32])
}

/// The first byte is a letter that chooses the mechanism, and each line a message.
pub(super) fn choose(data: &[u8]) -> Option<(usize, &[u8])> {
    let (choice, rest) = data.split_first()?;
    Some((
        usize::from(choice.wrapping_sub(b'a')) % MECHANISMS.len(),
        rest,
    ))
}

pub fn check(data: &[u8]) {
    let Some((index, data)) = choose(data) else {
        return;
    };
    let (name, bindings) = (MECHANISMS[index], bindings());
    let offer = Offer::new([name]);
    let credentials = match name {
        "OAUTHBEARER" | "X-OAUTH2" => Credentials::oauth_token("token"),
        "EXTERNAL" => Credentials::external(),
        "ANONYMOUS" => Credentials::anonymous(),
        _ => Credentials::password("secret"),
    };
    let context = Context::new("ada", "example.org", &offer, &bindings).with_plain_allowed(true);
    let (mut login, first) = match name.starts_with("HT-") {
        true => Login::start_with_token(&Token::new(name, "secret"), "ada", &bindings),
        false => Login::start(
            &Mechanisms::default().with_digest_md5(),
            &credentials,
            context,
            &mut Rng::from_seed([0; 32]),
        ),
    }
    .unwrap();
    let first = String::from_utf8_lossy(first.as_deref().unwrap_or_default()).into_owned();
    let nonce = first.split_once(",r=").map_or("", |(_, nonce)| nonce);

    let mut messages: Vec<_> = reads(data)
        .map(|message| with_nonce(message, nonce))
        .collect();
    let last = messages.pop().unwrap_or_default();
    for message in messages.iter().filter(|message| is_cheap(message)) {
        if login.challenge(message).is_err() {
            assert!(login.success(None).is_err(), "a failed login goes on");
            return;
        }
    }
    assert!(!is_cheap(&last) || login.success(Some(&last)).is_err() || index >= MUTUAL);
}

/// Puts the other side's nonce in the place of `~`, since no fuzzer could guess it.
pub(super) fn with_nonce(message: &[u8], nonce: &str) -> Vec<u8> {
    message
        .split(|byte| *byte == b'~')
        .collect::<Vec<_>>()
        .join(nonce.as_bytes())
}

/// A count of iterations that is allowed can still take seconds.
fn is_cheap(message: &[u8]) -> bool {
    let counts = message
        .split(|byte| *byte == b',')
        .filter_map(|part| part.strip_prefix(b"i="));
    !counts
        .filter_map(|count| str::from_utf8(count).ok()?.parse::<u32>().ok())
        .any(|count| (5_000..100_000_000).contains(&count))
}
