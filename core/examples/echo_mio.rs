//! An echo bot on the bare core, in an event loop of its own.
//!
//! `TERCET_PASSWORD=... cargo run -p tercet --features transport --example echo_mio -- ADDRESS [SERVER_URL]`
//!
//! It trusts the authorities in `SSL_CERT_FILE`, or else in the file where Debian keeps them.

use std::collections::HashMap;
use std::error::Error;
use std::io::{self, ErrorKind, Read, Write};
use std::net::ToSocketAddrs;
use std::time::{Instant, SystemTime};
use std::{env, fs};

use mio::net::TcpStream;
use mio::{Events, Interest, Poll, Token};
use tercet::client::{Client, Config};
use tercet::net::{Answer, Engine, Input, LinkId, Output, Query};
use tercet::stanza::MessageKind;
use tercet::transport::{Roots, SendBuffer, Stack, TlsConfig};
use tercet::{Address, Entity, Environment, Event, Presence};

fn main() -> Result<(), Box<dyn Error>> {
    let mut network = Network {
        stack: configure()?,
        poll: Poll::new()?,
        links: HashMap::new(),
    };
    let mut ready = Events::with_capacity(16);
    loop {
        answer(&mut network.stack)?;
        // Carrying out an output can lead to events, and so round again.
        if let Some(output) = network.stack.poll_output() {
            network.carry_out(output);
            continue;
        }
        let deadline = network.stack.poll_timeout();
        let patience = deadline.map(|due| due.saturating_duration_since(Instant::now()));
        match network.poll.poll(&mut ready, patience) {
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            outcome => outcome?,
        }
        for event in &ready {
            network.serve(LinkId::from(event.token().0 as u64));
        }
        network.tell(Input::Wake);
    }
}

fn configure() -> Result<Stack<Client>, Box<dyn Error>> {
    let address: Address = env::args().nth(1).ok_or("give an address")?.parse()?;
    let password = env::var("TERCET_PASSWORD").or(Err("set TERCET_PASSWORD"))?;
    let mut config = Config::new(address, password);
    if let Some(url) = env::args().nth(2) {
        config = config.with_server(url.parse()?);
    }
    let ca_file = env::var("SSL_CERT_FILE").unwrap_or("/etc/ssl/certs/ca-certificates.crt".into());
    let tls = TlsConfig::new().with_roots(Roots::from_pem(fs::read(ca_file)?)?);

    let mut seed = [0; 32];
    getrandom::fill(&mut seed).or(Err("the system gives no random numbers"))?;
    let mut environment = Environment::new(Instant::now(), SystemTime::now(), seed);
    let client = Client::new(config, environment.fork());
    Ok(Stack::new(client, tls, environment))
}

/// The bot. Events that it has no room to answer stay in the engine.
fn answer(stack: &mut Stack<Client>) -> Result<(), Box<dyn Error>> {
    while stack.engine().has_capacity()
        && let Some(event) = stack.poll_event()
    {
        let client = stack.engine_mut();
        match event {
            Event::Online(address) => {
                client.send(Instant::now(), Presence::available())?;
                println!("online as {address}");
            }
            Event::Message(message) if message.kind() == MessageKind::Chat => {
                if let Some(body) = message.body() {
                    client.send(Instant::now(), message.reply(body))?;
                }
            }
            Event::Lost(error) => eprintln!("{error}"),
            Event::GaveUp(error) => return Err(error.into()),
            _ => {}
        }
    }
    Ok(())
}

struct Network {
    stack: Stack<Client>,
    poll: Poll,
    links: HashMap<LinkId, Link>,
}

struct Link {
    socket: TcpStream,
    unwritten: SendBuffer,
    is_connected: bool,
}

impl Network {
    fn tell(&mut self, input: Input<'_>) {
        self.stack.handle_input(Instant::now(), input);
    }

    fn carry_out(&mut self, output: Output) {
        match output {
            // This blocks, and std cannot look up SRV records. A real loop would run a resolver
            // such as `tercet_std::Dns`, and the jobs too, on another thread.
            Output::Resolve(id, Query::Addresses(host)) => {
                let found = (host, 0).to_socket_addrs();
                let answer =
                    found.map(|found| Answer::Addresses(found.map(|it| it.ip()).collect()));
                self.tell(Input::Resolved(id, answer.map_err(Into::into)));
            }
            Output::Resolve(id, _) => self.tell(Input::Resolved(id, Ok(Answer::Srv(Vec::new())))),
            Output::Work(job) => {
                job.run();
                self.tell(Input::Wake);
            }
            Output::Connect(id, Some(address)) => {
                let opened = TcpStream::connect(address).and_then(|socket| self.add(id, socket));
                if let Err(error) = opened {
                    self.tell(Input::Closed(id, Some(error.into())));
                }
            }
            Output::Send(id, bytes) if let Some(link) = self.links.get_mut(&id) => {
                match link.unwritten.push(bytes) {
                    Ok(()) => self.serve(id),
                    Err(error) => {
                        self.links.remove(&id);
                        self.tell(Input::Closed(id, Some(error)));
                    }
                }
            }
            Output::ResumeReading(id) => self.serve(id),
            // What the socket would not take by now is given up.
            Output::Close(id) | Output::Abort(id) => drop(self.links.remove(&id)),
            _ => {}
        }
    }

    fn add(&mut self, id: LinkId, mut socket: TcpStream) -> io::Result<()> {
        let token = Token(u64::from(id) as usize);
        self.poll.registry().register(
            &mut socket,
            token,
            Interest::READABLE | Interest::WRITABLE,
        )?;
        self.links.insert(
            id,
            Link {
                socket,
                unwritten: SendBuffer::default(),
                is_connected: false,
            },
        );
        Ok(())
    }

    fn serve(&mut self, id: LinkId) {
        let Some(link) = self.links.get_mut(&id) else {
            return;
        };
        let error = match link.serve(id, &mut self.stack) {
            Ok(true) => return,
            Ok(false) => None,
            Err(error) => Some(error.into()),
        };
        self.links.remove(&id);
        self.tell(Input::Closed(id, error));
    }
}

impl Link {
    /// Does all that the socket allows, as mio demands. Returns whether the link is still open.
    fn serve(&mut self, id: LinkId, stack: &mut Stack<Client>) -> io::Result<bool> {
        if !self.is_connected {
            if let Some(error) = self.socket.take_error()? {
                return Err(error);
            }
            if self.socket.peer_addr().is_err() {
                return Ok(true);
            }
            self.is_connected = true;
            self.socket.set_nodelay(true)?;
            stack.handle_input(Instant::now(), Input::Connected(id));
        }
        let mut buffer = [0; 16 * 1024];
        while stack.wants_bytes(id)
            && let Some(length) = unless_blocked(self.socket.read(&mut buffer))?
        {
            if length == 0 {
                return Ok(false);
            }
            stack.handle_input(Instant::now(), Input::Bytes(id, &buffer[..length]));
        }
        while !self.unwritten.is_empty()
            && let Some(length) = unless_blocked(self.socket.write(self.unwritten.front()))?
        {
            self.unwritten.advance(length);
        }
        if let Some(input) = self.unwritten.poll_input(id) {
            stack.handle_input(Instant::now(), input);
        }
        Ok(true)
    }
}

fn unless_blocked(outcome: io::Result<usize>) -> io::Result<Option<usize>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
        outcome => outcome.map(Some),
    }
}
