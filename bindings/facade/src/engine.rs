//! The commands by which another language's event loop does the networking.

use std::net::IpAddr;

use tercet::net::{self, Answer, Engine, Input, LinkError, LinkErrorKind, Query, SrvRecord};
use tercet::transport::Stack;

use crate::schema::Type;
use crate::value::{Bytes, Typed};
use crate::{Error, Facade, Value};

topic!("The bare engine", Engine, |_, _| None);

pub(crate) struct Bare {
    pub(crate) stack: Stack<Facade>,
    /// Whether `next_output` has done work, whose events the loop must not sleep on.
    has_worked: bool,
}

records! {
    /// Look up a host's IP addresses, and call `resolved`.
    Output Resolve {
        /// The lookup's number.
        query: u64,
        /// The host.
        host: String,
    }
    /// Look up SRV records, and call `resolved_service`. Without a way to do that, give it none.
    Output ResolveService {
        /// The lookup's number.
        query: u64,
        /// The records' name.
        name: String,
    }
    /// Open a TCP connection, and call `connected` or `disconnected`.
    Output Connect {
        /// The connection's number.
        link: u64,
        /// An IP address.
        host: String,
        /// The port.
        port: u64,
    }
    /// Write these bytes, in order.
    Output Write {
        /// The connection.
        link: u64,
        /// The bytes.
        data: Bytes,
    }
    /// Close a connection.
    Output Disconnect {
        /// The connection.
        link: u64,
        /// Whether to write what is left first.
        flush: bool,
    }
}

commands! {
    /// The next thing for your loop to do. Take all of them after every other call. With `data_dir` or
    /// files, this also does the work on the disk, and so may block.
    Engine next_output[bare, now]() -> Option<Output> {
        std::iter::from_fn(|| bare.stack.poll_output().map(|it| bare.convert(now, it))).flatten().next().map(Output)
    }
    /// In how many milliseconds to call `wake`, if at all.
    Engine timeout[bare, now]() -> Option<u64> {
        let due = bare.has_worked.then_some(now).or_else(|| bare.stack.poll_timeout());
        due.map(|due| due.saturating_duration_since(now).as_micros().div_ceil(1000) as u64)
    }
    /// Says that time has passed. It is always harmless.
    Engine wake[bare, now]() -> () {
        bare.has_worked = false;
        bare.stack.handle_input(now, Input::Wake);
    }
    /// Gives a host's IP addresses.
    Engine resolved[bare, now](query: u64, addresses: Vec<String>) -> () {
        let addresses: Result<Vec<IpAddr>, _> = addresses.iter().map(|it| it.parse()).collect();
        let answer = Answer::Addresses(addresses.map_err(Error::invalid)?);
        bare.stack.handle_input(now, Input::Resolved(query.into(), Ok(answer)));
    }
    /// Gives SRV records, each as in a zone file: `PRIORITY WEIGHT PORT TARGET`.
    Engine resolved_service[bare, now](query: u64, records: Vec<String>) -> () {
        let records: Option<_> = records.iter().map(|it| record(it)).collect();
        let answer = Answer::Srv(records.ok_or_else(|| Error::invalid("records: expected PRIORITY WEIGHT PORT TARGET"))?);
        bare.stack.handle_input(now, Input::Resolved(query.into(), Ok(answer)));
    }
    /// Says that a connection is made.
    Engine connected[bare, now](link: u64) -> () {
        bare.stack.handle_input(now, Input::Connected(link.into()));
    }
    /// Whether to read from a connection now. That is how a slow application slows its peer down.
    Engine wants_bytes[bare, _](link: u64) -> bool {
        bare.stack.wants_bytes(link.into())
    }
    /// Gives what was read from a connection.
    Engine received[bare, now](link: u64, data: Bytes) -> () {
        bare.stack.handle_input(now, Input::Bytes(link.into(), &data.0));
    }
    /// Says whether much waits to be written to a connection, so that an upload pauses.
    Engine set_congested[bare, now](link: u64, congested: bool) -> () {
        bare.stack.handle_input(now, if congested { Input::Congested(link.into()) } else { Input::Drained(link.into()) });
    }
    /// Says that a connection has ended, or could not be made.
    Engine disconnected[bare, now](link: u64, error: Option<String>) -> () {
        let error = error.map(|it| LinkError::new(LinkErrorKind::Io, it));
        bare.stack.handle_input(now, Input::Closed(link.into(), error));
    }
}

pub(crate) struct Output(Value);

impl Typed for Output {
    const TYPE: Type = Type::Any("Output");
}

impl From<Output> for Value {
    fn from(output: Output) -> Self {
        output.0
    }
}

impl Bare {
    pub(crate) fn new(stack: Stack<Facade>) -> Self {
        Self {
            stack,
            has_worked: false,
        }
    }

    fn convert(&mut self, now: std::time::Instant, output: net::Output) -> Option<Value> {
        Some(match output {
            net::Output::Resolve(id, Query::Addresses(host)) => Resolve {
                query: id.into(),
                host,
            }
            .into(),
            net::Output::Resolve(id, Query::Srv(name)) => ResolveService {
                query: id.into(),
                name,
            }
            .into(),
            net::Output::Connect(id, Some(to)) => Connect {
                link: id.into(),
                host: to.ip().to_string(),
                port: to.port().into(),
            }
            .into(),
            net::Output::Send(id, bytes) => Write {
                link: id.into(),
                data: Bytes(bytes),
            }
            .into(),
            net::Output::Close(id) => Disconnect {
                link: id.into(),
                flush: true,
            }
            .into(),
            net::Output::Abort(id) => Disconnect {
                link: id.into(),
                flush: false,
            }
            .into(),
            net::Output::Work(job) => {
                job.run();
                self.has_worked = true;
                self.stack.handle_input(now, Input::Wake);
                return None;
            }
            _ => return None,
        })
    }
}

fn record(text: &str) -> Option<SrvRecord> {
    let [priority, weight, port, target] = Vec::from_iter(text.split_whitespace())[..] else {
        return None;
    };
    Some(SrvRecord::new(
        priority.parse().ok()?,
        weight.parse().ok()?,
        port.parse().ok()?,
        target,
    ))
}
