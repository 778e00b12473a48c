//! The resolver against name servers on loopback that are slow, silent or broken.

use std::net::{Ipv4Addr, UdpSocket};
use std::thread;

use super::*;

const A: u8 = 1;
const SRV: u8 = 33;
const SERVFAIL: u8 = 2;

/// Answers each question as `decide` says, given its type and how many came before: with a
/// response code and, for 0, one record.
fn name_server(decide: impl Fn(u8, usize) -> Option<u8> + Send + 'static) -> SocketAddr {
    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let address = socket.local_addr().unwrap();
    thread::spawn(move || {
        let mut buffer = [0; 512];
        for count in 0.. {
            let (length, client) = socket.recv_from(&mut buffer).unwrap();
            let (mut reply, kind) = (buffer[..length].to_vec(), buffer[length - 3]);
            let Some(code) = decide(kind, count) else {
                continue;
            };
            (reply[2], reply[3], reply[7]) = (0x81, 0x80 | code, u8::from(code == 0));
            if code == 0 {
                let data: &[u8] = match kind {
                    SRV => b"\0\0\0\0\0\x07\x01b\x04test\0",
                    _ => &[192, 0, 2, 1],
                };
                reply.extend([0xc0, 12, 0, kind, 0, 1, 0, 0, 0, 0, 0, data.len() as u8]);
                reply.extend(data);
            }
            socket.send_to(&reply, client).unwrap();
        }
    });
    address
}

fn services(servers: impl IntoIterator<Item = SocketAddr>) -> Result<Answer, LinkError> {
    Dns::at(servers).resolve(Query::Srv("_xmpp-client._tcp.a.test".into()))
}

fn found() -> Result<Answer, LinkError> {
    Ok(Answer::Srv(vec![tercet::net::SrvRecord::new(
        0, 0, 7, "b.test",
    )]))
}

#[test]
fn a_slow_answer_counts_although_the_question_was_repeated() {
    let slow = name_server(|_, count| {
        thread::sleep(Duration::from_millis(2500));
        (count == 0).then_some(0)
    });
    assert_eq!(services([slow, name_server(|_, _| None)]), found());
}

#[test]
fn a_lost_question_is_repeated() {
    assert_eq!(
        services([name_server(|_, count| (count > 0).then_some(0))]),
        found()
    );
}

#[test]
fn a_silent_or_failing_server_is_passed_over_and_named_if_it_is_the_last() {
    let (silent, failing) = (name_server(|_, _| None), name_server(|_, _| Some(SERVFAIL)));
    assert_eq!(
        services([silent, failing, name_server(|_, _| Some(0))]),
        found()
    );
    assert_eq!(
        services([failing]).unwrap_err().to_string(),
        format!(
            "cannot look up _xmpp-client._tcp.a.test: \
             the name server {failing} could not find out (SERVFAIL)"
        )
    );
}

#[test]
fn one_family_of_addresses_does_without_the_other() {
    for other in [None, Some(SERVFAIL)] {
        let server = name_server(move |kind, _| if kind == A { Some(0) } else { other });
        let settings = Settings {
            patience: Duration::from_secs(3600),
            ..Settings::at(vec![server])
        };
        let addresses = addresses(&settings, "a.test").unwrap();
        assert_eq!(addresses, [Ipv4Addr::new(192, 0, 2, 1)]);
    }
}

#[test]
fn an_onion_name_is_told_to_nobody() {
    let dns = Dns::at([name_server(|_, _| Some(0))]);
    let error = dns.resolve(Query::Addresses("a.Onion".into())).unwrap_err();
    assert!(!error.is_transient() && error.to_string().contains("Tor"));
    let answer = dns.resolve(Query::Srv("_xmpp-client._tcp.a.onion".into()));
    assert_eq!(answer, Ok(Answer::Srv(Vec::new())));
}
