//! The client against exchanges that others computed.

use super::*;
use crate::sasl::wire::encode;

/// A whole SCRAM exchange for `user` with the password `pencil`.
pub(super) struct Transcript {
    pub(super) hash: ScramHash,
    pub(super) messages: [&'static str; 4],
}

pub(super) const RFC_5802: Transcript = Transcript {
    hash: ScramHash::Sha1,
    messages: [
        "n,,n=user,r=fyko+d2lbbFgONRv9qkxdawL",
        "r=fyko+d2lbbFgONRv9qkxdawL3rfcNHYJY1ZVvWVs7j,s=QSXCR+Q6sek8bf92,i=4096",
        "c=biws,r=fyko+d2lbbFgONRv9qkxdawL3rfcNHYJY1ZVvWVs7j,p=v0X8v3Bz2T0CJGbJQyF0X+HI4Ts=",
        "v=rmF9pqV8S7suAoZWja4dJRkFsKQ=",
    ],
};

pub(super) const RFC_7677: Transcript = Transcript {
    hash: ScramHash::Sha256,
    messages: [
        "n,,n=user,r=rOprNGfwEbeRWgbNEkqO",
        "r=rOprNGfwEbeRWgbNEkqO%hvYDpWUa2RaTCAfuxFIlj)hNlF$k0,s=W22ZaJ0SNY7soEsUEjb6gQ==,i=4096",
        "c=biws,r=rOprNGfwEbeRWgbNEkqO%hvYDpWUa2RaTCAfuxFIlj)hNlF$k0,\
         p=dHzbZapWIk4jUhN+Ute9ytag9zjfMHgsqmmiz7AndVQ=",
        "v=6rriTRBi23WpRR/wtup+mMhUZUn/dB5nLTJRsjl95G4=",
    ],
};

pub(super) const RFC_2831: [&str; 3] = [
    "realm=\"elwood.innosoft.com\",nonce=\"OA6MG9tEQGm2hh\",qop=\"auth\",algorithm=md5-sess,\
     charset=utf-8",
    "charset=utf-8,username=\"chris\",realm=\"elwood.innosoft.com\",nonce=\"OA6MG9tEQGm2hh\",\
     nc=00000001,cnonce=\"OA6MHXh6VqTrRk\",digest-uri=\"imap/elwood.innosoft.com\",\
     response=d388dad90d4bbd760a152321f2143af7,qop=auth",
    "rspauth=ea40f60335c427b5527b84dbabcdfffd",
];

pub(super) const RFC_7628_TOKEN: &str = "vF9dft4qmTc2Nvb3RlckBhbHRhdmlzdGEuY29tCg==";

impl Transcript {
    /// Plays the client up to its proof.
    pub(super) fn prove(&self, credentials: &Credentials) -> Box<dyn Exchange> {
        let [first, challenge, proof, _] = self.messages;
        let (offer, bindings) = (Offer::default(), unbound());
        let context = Context::new("user", "example.org", &offer, &bindings);
        let nonce = first.split_once(",r=").unwrap().1.to_owned();
        let mut client = Scram::new(self.hash)
            .start_with_nonce(credentials, &context, nonce)
            .unwrap();
        assert_eq!(text(client.initial_response().unwrap()), first);
        assert_eq!(text(client.challenge(challenge.as_bytes()).unwrap()), proof);
        client
    }
}

#[test]
fn scram_matches_rfc_5802_and_rfc_7677() {
    for transcript in [RFC_5802, RFC_7677] {
        let mut client = transcript.prove(&Credentials::password("pencil"));
        assert_eq!(client.success(transcript.messages[3].as_bytes()), Ok(()));
    }
}

#[test]
fn the_downgrade_hash_matches_xep_0474_and_ejabberd() {
    let hash = |offer: Offer| {
        encode(
            &offer
                .with_binding_types(BOTH_TYPES)
                .downgrade_hash(ScramHash::Sha1),
        )
    };
    assert_eq!(
        hash(Offer::new(["SCRAM-SHA-1-PLUS", "SCRAM-SHA-1"])),
        "G6k/rBLDqgOhRRaCuuatSDFkJ08="
    );
    let ejabberd = ALL_SCRAM
        .into_iter()
        .chain(["X-OAUTH2", "PLAIN", "DIGEST-MD5"]);
    assert_eq!(hash(Offer::new(ejabberd)), "LGz4+4jvLoL374CSlwGhHgMdDOY=");
}

fn digest_md5_after(challenge: &str) -> Box<dyn Exchange> {
    let (offer, bindings) = (Offer::default(), unbound());
    let context = Context::new("chris", "elwood.innosoft.com", &offer, &bindings);
    let credentials = Credentials::password("secret");
    let mut client =
        DigestMd5::start_with_nonce(&credentials, &context, "imap", "OA6MHXh6VqTrRk".into())
            .unwrap();
    assert_eq!(client.initial_response(), None);
    assert_eq!(
        text(client.challenge(challenge.as_bytes()).unwrap()),
        RFC_2831[1]
    );
    client
}

#[test]
fn digest_md5_matches_rfc_2831_and_demands_rspauth() {
    let [challenge, _, rspauth] = RFC_2831;
    assert_eq!(
        digest_md5_after(challenge).success(rspauth.as_bytes()),
        Ok(())
    );
    for wrong in ["", "rspauth=", &rspauth.replace('d', "e")] {
        let result = digest_md5_after(challenge).success(wrong.as_bytes());
        assert_eq!(result, Err(Error::ServerNotProven));
    }
}

#[test]
fn digest_md5_copes_with_no_realm_and_rspauth_in_a_challenge() {
    let mut client = digest_md5_after(RFC_2831[0].split_once(',').unwrap().1);
    assert_eq!(client.challenge(RFC_2831[2].as_bytes()), Ok(vec![]));
    assert_eq!(client.success(b""), Ok(()));
}

/// RFC 7628's example, less the optional host and port, which this layer does not know.
#[test]
fn oauthbearer_follows_rfc_7628_and_acknowledges_a_refusal() {
    let client =
        Client::with(Credentials::oauth_token(RFC_7628_TOKEN).with_authzid("user@example.com"));
    let (mut login, first) = client
        .start(&Offer::new(["X-OAUTH2", "OAUTHBEARER"]))
        .unwrap();
    let expected = format!("n,a=user@example.com,\x01auth=Bearer {RFC_7628_TOKEN}\x01\x01");
    assert_eq!(text(first.unwrap()), expected);
    assert_eq!(
        login.challenge(br#"{"status":"invalid_token"}"#),
        Ok(vec![1])
    );
    assert!(matches!(login.success(None), Err(Error::Malformed(_))));
}

#[test]
fn the_legacy_digest_matches_xep_0078() {
    let digest = legacy_digest("3EE948B0", &"Calli0pe".into());
    assert_eq!(digest.expose(), "48fc78be9ec8f86d8ce1c39c320c97c21d62334d");
}

/// The proof is from Python's `hmac.digest(b"token", b"Initiatorexported", "sha256")`.
#[test]
fn a_fast_token_signs_the_binding_and_demands_the_servers_proof() {
    let token = Token::new("HT-SHA-256-EXPR", "token");
    let start = || Login::start_with_token(&token, "user", &tls13()).unwrap();
    let (mut login, first) = start();
    let first = first.unwrap();
    let proof = first.strip_prefix(b"user\0").unwrap();
    assert_eq!(
        base16ct::lower::encode_string(proof),
        "950668a642f6065fd03d1aa2e2695e885062740fffd847146217033a286a75ed"
    );
    assert_eq!(login.binding(), Some(BindingType::TlsExporter));
    assert_eq!(
        login.success(Some(&token.responder_proof(b"exported"))),
        Ok(())
    );
    assert_eq!(start().0.success(None), Err(Error::ServerNotProven));
    assert_eq!(start().0.success(Some(proof)), Err(Error::ServerNotProven));
}
