//! Input that never ends, in every role: it is refused after a bounded number of bytes, with a
//! bounded heap.

use tercet::net::{Engine, Service, Transport};
use tercet::server::{self, ExternalComponent, Federation};
use tercet::testing::{AnyUser, Script, bare, config};
use tercet::{component, xml::Element};
use tercet_tests::endless::{self, header};

const MIB: u64 = 1 << 20;
const BEFORE_LOGIN: u64 = 64 << 10;

/// Runs each input on a fresh script, which has to end the stream within `most_bytes`.
fn withstands<E: Engine>(most_bytes: u64, most_heap: u64, start: impl Fn() -> Script<E>) {
    for input in endless::ALL {
        let (mut script, name) = (start(), input.name);
        assert!(script.link().is_some(), "{:?}", script.take_all());
        script.take_all();
        let (mut sent, mut reads) = (0, input.reads());
        let heap = allocation_counter::measure(|| {
            while script.link().is_some() {
                assert!(sent <= most_bytes + 16 * 1024, "{name} goes on");
                let read = reads.next().unwrap();
                script.send_bytes(read.as_bytes());
                sent += read.len() as u64;
            }
        });
        assert!(
            heap.bytes_max < most_heap,
            "{name} takes {} bytes",
            heap.bytes_max
        );
        let is_refusal = |it: &Element| {
            it.name() == "error"
                && ["policy-violation", "restricted-xml", "not-well-formed"]
                    .contains(&it.children().next().unwrap().name())
        };
        assert!(script.take_all().iter().any(is_refusal), "{name}");
    }
}

/// The defaults let through whatever a server might pass on, which is slow to reach in a debug build.
fn modest() -> tercet::xml::Limits {
    tercet::xml::Limits::default().with_bytes(MIB as usize)
}

#[test]
fn as_a_client() {
    withstands(BEFORE_LOGIN, MIB, || {
        let mut script =
            Script::client(config().with_server("xmpp://example.org".parse().unwrap()));
        script.open("<starttls xmlns='urn:ietf:params:xml:ns:xmpp-tls'/>");
        script
    });
    withstands(16 * MIB, 128 * MIB, || Script::online(config()));
}

#[test]
fn as_a_component() {
    let greeted = || {
        let server = "xmpp://127.0.0.1".parse().unwrap();
        let config = component::Config::new(bare("c.a.test"), "secret", server);
        let mut script = Script::new(|environment| {
            component::Component::new(config.with_limits(modest()), environment)
        });
        script.send(&header("jabber:component:accept", "id='1'"));
        script
    };
    withstands(BEFORE_LOGIN, MIB, greeted);
    withstands(MIB, 32 * MIB, || {
        let mut script = greeted();
        script.send("<handshake/>");
        script
    });
}

#[test]
fn as_a_server() {
    for (service, ns, attributes) in [
        (Service::Client, "jabber:client", "to='a.test'"),
        (
            Service::Component,
            "jabber:component:accept",
            "to='c.a.test'",
        ),
        (
            Service::Server,
            "jabber:server",
            "from='b.test' to='a.test'",
        ),
    ] {
        let header = header(ns, attributes);
        let server = || {
            let config = server::Config::new(AnyUser::domain("a.test"))
                .with_component(ExternalComponent::new("c.a.test", "secret").unwrap())
                .with_federation(Federation::new());
            Script::server(config)
        };
        let greeted = || {
            let mut script = server();
            script.set_certificate(&["b.test"]);
            script.connect(service, Transport::DirectTls);
            script.send(&header);
            script
        };
        withstands(BEFORE_LOGIN, MIB, greeted);
        withstands(MIB / 2, 8 * MIB, || {
            let mut script = server();
            match service {
                Service::Client => _ = script.log_in("ada@a.test/desk", "secret"),
                Service::Component => _ = script.log_in_component("c.a.test", "secret"),
                _ => {
                    let sasl = "xmlns='urn:ietf:params:xml:ns:xmpp-sasl'";
                    script = greeted();
                    script.send(&format!("<auth {sasl} mechanism='EXTERNAL'>=</auth>"));
                    script.find(&format!("<success {sasl}/>"));
                    script.send(&header);
                }
            }
            script
        });
    }
}
