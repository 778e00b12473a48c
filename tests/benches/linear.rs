//! Whether the cost of one stanza is linear in its size, in every role, and how soon one that never
//! ends is refused: `cargo bench --workspace --bench linear [-- ROLE...]`.
//!
//! An unoptimised build lowers the widest limits, so that it too ends within minutes.

use std::time::{Duration, Instant};

use cpu_time::ThreadTime;
use tercet::net::{Engine, Input, LinkId, Output, Service, Transport};
use tercet::server::{self, ExternalComponent, Federation, Server};
use tercet::testing::{AnyUser, Script, bare, config};
use tercet::xml::{Limits, Parser};
use tercet::{Event, component};
use tercet_tests::endless::{self, header};

fn main() {
    let wanted = Vec::from_iter(std::env::args().skip(1).filter(|it| !it.starts_with('-')));
    let is_wanted = |role: &Role| wanted.is_empty() || wanted.iter().any(|it| it == role.name);
    let roles = Vec::from_iter(roles().into_iter().filter(is_wanted));

    println!("CPU time just below the limit, and its ratio to the time for a tenth of that.\n");
    println!("| Role | Shape | Units | Whole, ms | Ratio | By bytes, ms | Ratio |");
    println!("|{}", " --- |".repeat(7));
    for role in &roles {
        for shape in SHAPES {
            let tenth = (shape.most)(&role.limits) * 98 / 1000;
            let stanzas = [tenth, tenth * 10].map(|units| role.stanza(&(shape.xml)(units)));
            print!("| {} | {} | {} |", role.name, shape.name, tenth * 10);
            for read_size in [usize::MAX, 1] {
                let [small, large] = stanzas.each_ref().map(|it| role.cost(it, read_size));
                let ratio = large.div_duration_f64(small);
                print!(" {:.2} | {ratio:.1} |", milliseconds(large));
            }
            println!();
        }
    }

    println!("\n| Role | Slowest refusal of endless input | CPU time, ms |");
    println!("|{}", " --- |".repeat(3));
    for role in &roles {
        let times = endless::ALL.map(|input| (role.refusal(input), input.name));
        let (time, name) = times.into_iter().max().unwrap();
        println!("| {} | {name} | {:.1} |", role.name, milliseconds(time));
    }
}

/// A payload that repeats something.
struct Shape {
    name: &'static str,
    /// How many repeats the limits allow, were the payload alone.
    most: fn(&Limits) -> usize,
    xml: fn(usize) -> String,
}

/// A CDATA section sends the whole stanza to rxml.
const SHAPES: [Shape; 15] = [
    Shape {
        name: "text",
        most: Limits::bytes,
        xml: |n| format!("<a>{}</a>", "x".repeat(n)),
    },
    Shape {
        name: "text, rxml",
        most: Limits::bytes,
        xml: |n| format!("<a><![CDATA[{}]]></a>", "x".repeat(n)),
    },
    Shape {
        name: "references",
        most: |limits| limits.bytes() / 4,
        xml: |n| format!("<a>{}</a>", "&lt;".repeat(n)),
    },
    Shape {
        name: "attribute value",
        most: Limits::bytes,
        xml: |n| format!("<a b='{}'/>", "x".repeat(n)),
    },
    Shape {
        name: "attribute value, rxml",
        most: Limits::bytes,
        xml: |n| format!("<![CDATA[]]><a b='{}'/>", "x".repeat(n)),
    },
    Shape {
        name: "nesting",
        most: Limits::depth,
        xml: |n| "<a>".repeat(n) + &"</a>".repeat(n),
    },
    Shape {
        name: "nested namespaces",
        most: Limits::depth,
        xml: |n| numbered(n, "<a xmlns='n#'>") + &"</a>".repeat(n),
    },
    Shape {
        name: "nested prefixes, rxml",
        most: Limits::depth,
        xml: |n| {
            let open = numbered(n, "<p000000:a xmlns:p#='n#'>");
            format!("<![CDATA[]]>{open}{}", "</p000000:a>".repeat(n))
        },
    },
    Shape {
        name: "siblings",
        most: Limits::nodes,
        xml: |n| "<a/>".repeat(n),
    },
    Shape {
        name: "siblings, rxml",
        most: Limits::nodes,
        xml: |n| format!("<![CDATA[]]>{}", "<a/>".repeat(n)),
    },
    Shape {
        name: "prefixed siblings",
        most: Limits::nodes,
        xml: |n| format!("<a xmlns:p='n'>{}</a>", "<p:a/>".repeat(n)),
    },
    Shape {
        name: "sibling namespaces",
        most: |limits| limits.nodes().min(limits.bytes() / 20),
        xml: |n| numbered(n, "<a xmlns='n#'/>"),
    },
    Shape {
        name: "attributes",
        most: Limits::attributes,
        xml: |n| format!("<a{}/>", numbered(n, " a#=''")),
    },
    Shape {
        name: "prefixed attributes, rxml",
        most: |limits| limits.attributes() / 2,
        xml: |n| format!("<![CDATA[]]><a{}/>", numbered(n, " xmlns:p#='n#' p#:a=''")),
    },
    Shape {
        name: "declarations in use, rxml",
        most: Limits::attributes,
        xml: |n| {
            let (declarations, uses) = (numbered(n, " xmlns:p#='n#'"), numbered(n, "<p#:a/>"));
            format!("<![CDATA[]]><a{declarations}>{uses}</a>")
        },
    },
];

fn numbered(count: usize, unit: &str) -> String {
    String::from_iter((0..count).map(|n| unit.replace('#', &format!("{n:06}"))))
}

struct Role {
    name: &'static str,
    sender: &'static str,
    recipient: &'static str,
    limits: Limits,
    start: fn(Limits) -> Reader,
}

/// Takes one read.
type Reader = Box<dyn FnMut(&[u8]) -> Outcome>;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Outcome {
    Pending,
    /// The stanza has reached the application or its recipient.
    Delivered,
    Refused,
}

impl Role {
    fn stanza(&self, payload: &str) -> String {
        let (from, to) = (self.sender, self.recipient);
        format!("<message from='{from}' to='{to}'>{payload}</message>")
    }

    /// The least time of several runs, or of one if that is long.
    fn cost(&self, stanza: &str, read_size: usize) -> Duration {
        let mut reader = (self.start)(self.limits);
        let (mut least, mut total) = (Duration::MAX, Duration::ZERO);
        for _ in 0..20 {
            let start = ThreadTime::now();
            let mut outcomes = stanza.as_bytes().chunks(read_size).map(&mut reader);
            let outcome = outcomes.find(|it| *it != Outcome::Pending);
            let time = start.elapsed();
            assert_eq!(outcome, Some(Outcome::Delivered));
            (least, total) = (least.min(time), total + time);
            if total > Duration::from_millis(50) {
                break;
            }
        }
        least
    }

    fn refusal(&self, input: endless::Endless) -> Duration {
        let (mut reader, mut time) = ((self.start)(self.limits), Duration::ZERO);
        let outcome = input.reads().find_map(|read| {
            let start = ThreadTime::now();
            let outcome = reader(read.as_bytes());
            time += start.elapsed();
            (outcome != Outcome::Pending).then_some(outcome)
        });
        assert_eq!(outcome, Some(Outcome::Refused));
        time
    }
}

/// Each with its default limits.
fn roles() -> [Role; 6] {
    let share = if cfg!(debug_assertions) { 32 } else { 1 };
    let wide = Limits::default()
        .with_bytes((16 << 20) / share)
        .with_nodes(1_000_000 / share)
        .with_depth(100_000 / share)
        .with_attributes(100_000 / share);
    let narrow = Limits::default().with_bytes(512 << 10).with_nodes(16_384);
    let role = |name, sender, recipient, limits, start| Role {
        name,
        sender,
        recipient,
        limits,
        start,
    };
    [
        role("parser", BO, ADA, wide, parser),
        role("client", BO, ADA, wide, client),
        role("component", BO, BOT, wide, component),
        role("server-client", ADA, ADA, narrow, server_of_client),
        role("server-component", BOT, ADA, narrow, server_of_component),
        role("server-server", BO, ADA, narrow, server_of_server),
    ]
}

fn parser(limits: Limits) -> Reader {
    let mut parser = Parser::headless(limits, "jabber:client");
    Box::new(move |mut read| match parser.parse(&mut read) {
        Ok(None) => Outcome::Pending,
        Ok(Some(_)) => Outcome::Delivered,
        Err(_) => Outcome::Refused,
    })
}

fn client(limits: Limits) -> Reader {
    reader(Script::online(config().with_limits(limits)), is_message)
}

fn component(limits: Limits) -> Reader {
    let server = "xmpp://127.0.0.1".parse().unwrap();
    let config = component::Config::new(bare(BOT), "secret", server).with_limits(limits);
    let mut script = Script::new(|environment| component::Component::new(config, environment));
    script.send(&header("jabber:component:accept", "id='1'"));
    script.send("<handshake/>");
    reader(script, is_message)
}

fn server_of_client(limits: Limits) -> Reader {
    reader(server(limits), |_| false)
}

fn server_of_component(limits: Limits) -> Reader {
    let mut script = server(limits);
    script.log_in_component(BOT, "secret");
    reader(script, |_| false)
}

fn server_of_server(limits: Limits) -> Reader {
    let mut script = server(limits);
    let header = header("jabber:server", "from='b.test' to='example.org'");
    script.set_certificate(&["b.test"]);
    script.connect(Service::Server, Transport::DirectTls);
    script.send(&header);
    script.send("<auth xmlns='urn:ietf:params:xml:ns:xmpp-sasl' mechanism='EXTERNAL'>=</auth>");
    script.send(&header);
    reader(script, |_| false)
}

/// With Ada logged in.
fn server(limits: Limits) -> Script<Server> {
    let config = server::Config::new(AnyUser::domain("example.org"))
        .with_component(ExternalComponent::new(BOT, "secret").unwrap())
        .with_federation(Federation::new())
        .with_limits(limits);
    let mut script = Script::server(config);
    script.log_in(ADA, "secret");
    script
}

fn is_message(event: &Event) -> bool {
    matches!(event, Event::Message(_))
}

/// Reads on the script's current link, past the script, whose own parsing is not to be timed.
fn reader<E: Engine + 'static>(mut script: Script<E>, is_message: fn(&E::Event) -> bool) -> Reader {
    let link = script.link().unwrap();
    Box::new(move |read| script.with(|engine, now| take(engine, now, link, read, is_message)))
}

fn take<E: Engine>(
    engine: &mut E,
    now: Instant,
    link: LinkId,
    read: &[u8],
    is_message: fn(&E::Event) -> bool,
) -> Outcome {
    let mut outcome = Outcome::Pending;
    engine.handle_input(now, Input::Bytes(link, read));
    while let Some(output) = engine.poll_output() {
        let Output::Send(_, bytes) = output else {
            continue;
        };
        if bytes.starts_with(b"<message") {
            let start = String::from_utf8_lossy(&bytes[..bytes.len().min(100)]);
            assert!(!start.contains("type='error'"), "{start}");
            outcome = Outcome::Delivered;
        } else if bytes.ends_with(b"</stream:stream>") {
            return Outcome::Refused;
        }
    }
    while let Some(event) = engine.poll_event() {
        if is_message(&event) {
            outcome = Outcome::Delivered;
        }
    }
    outcome
}

fn milliseconds(time: Duration) -> f64 {
    time.as_secs_f64() * 1000.0
}

const ADA: &str = "ada@example.org/desk";
const BO: &str = "bo@b.test/desk";
const BOT: &str = "bot.example.org";
