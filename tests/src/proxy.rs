//! A TCP proxy on loopback that behaves like a bad network.

use std::collections::VecDeque;
use std::io::{Read, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::thread;
use std::time::Duration;

use tercet::Rng;
use tercet::net::Endpoint;

/// Forwards to one endpoint, faithfully until told otherwise. Dropping it closes everything.
#[derive(Debug)]
pub struct Proxy {
    address: SocketAddr,
    target: Endpoint,
    state: Arc<Mutex<State>>,
}

/// How a link breaks. An end that is not told may go on writing, into the void.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Cut {
    /// Both ends see the connection close.
    Closed,
    /// Half open: the client sees it close, and the server believes that it is still there.
    ServerUnaware,
    /// Half open: the server sees it close, and only a timeout can tell the client.
    ClientUnaware,
    /// Neither end is told.
    Silent,
}

/// What happens to new connections.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub enum Admission {
    /// They reach the target.
    #[default]
    Forward,
    /// They are closed at once.
    Close,
    /// They are accepted, and never answered.
    Ignore,
}

#[derive(Debug, Default)]
struct State {
    port: u16,
    admission: Admission,
    hold: Duration,
    /// Each cut to come, after so many more bytes than the one before.
    plan: VecDeque<(usize, Cut)>,
    links: Vec<Weak<Link>>,
    cuts: Vec<Cut>,
    connections: usize,
    is_dropped: bool,
}

#[derive(Debug)]
struct Link {
    client: TcpStream,
    server: Option<TcpStream>,
    is_cut: AtomicBool,
}

impl Proxy {
    /// Starts a proxy in front of `target`, whose port is on 127.0.0.1.
    pub fn to(target: &Endpoint) -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).expect("cannot listen");
        let proxy = Self {
            address: listener.local_addr().unwrap(),
            target: target.clone(),
            state: Arc::default(),
        };
        proxy.redirect(target);
        let state = Arc::clone(&proxy.state);
        thread::spawn(move || serve(&listener, &state));
        proxy
    }

    /// Leads new links to another port.
    pub fn redirect(&self, target: &Endpoint) {
        self.state.lock().unwrap().port = target.port();
    }

    /// The target's URL with the proxy's port.
    pub fn endpoint(&self) -> Endpoint {
        let (scheme, host) = (self.target.transport().scheme(), self.target.host());
        let (port, path) = (self.address.port(), self.target.path());
        format!("{scheme}://{host}:{port}{path}").parse().unwrap()
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Plans `count` cuts, each a random number of bytes from `gap` after the one before, and of
    /// a kind drawn from `kinds`. The same seed gives the same plan.
    pub fn cut_randomly(&self, seed: u64, count: usize, gap: Range<usize>, kinds: &[Cut]) {
        let mut bytes = [0; 32];
        bytes[..8].copy_from_slice(&seed.to_le_bytes());
        let mut rng = Rng::from_seed(bytes);
        let mut below = |bound: usize| rng.below(bound as u64) as usize;
        for _ in 0..count {
            self.cut_after(gap.start + below(gap.len()), kinds[below(kinds.len())]);
        }
    }

    /// Plans a cut, `bytes` after the last one planned, or from now. Bytes count in both
    /// directions and across connections; the link that carries the next one is cut.
    pub fn cut_after(&self, bytes: usize, cut: Cut) {
        self.state().plan.push_back((bytes, cut));
    }

    /// Cuts every link that is whole.
    pub fn cut_now(&self, cut: Cut) {
        let mut state = self.state();
        for link in state.links() {
            if !link.is_cut.swap(true, SeqCst) {
                state.cuts.push(cut);
                link.tell(cut);
            }
        }
    }

    /// Lets nothing through, and tells nobody. [`admit`](Self::admit) ends that for new links.
    pub fn go_silent(&self) {
        self.admit(Admission::Ignore);
        self.cut_now(Cut::Silent);
    }

    /// Sets what happens to new connections.
    pub fn admit(&self, admission: Admission) {
        self.state().admission = admission;
    }

    /// Makes each new link wait this long before it carries its first byte.
    pub fn hold_new_links(&self, time: Duration) {
        self.state().hold = time;
    }

    /// The cuts made so far, in order.
    pub fn cuts(&self) -> Vec<Cut> {
        self.state().cuts.clone()
    }

    /// How many connections it has accepted.
    pub fn connections(&self) -> usize {
        self.state().connections
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        let mut state = self.state();
        state.is_dropped = true;
        for link in state.links() {
            link.tell(Cut::Closed);
        }
        drop(state);
        // Wakes the thread that accepts.
        let _ = TcpStream::connect(self.address);
    }
}

impl State {
    fn links(&mut self) -> Vec<Arc<Link>> {
        self.links.retain(|link| link.strong_count() > 0);
        self.links.iter().filter_map(Weak::upgrade).collect()
    }

    /// Returns how many of `length` bytes may pass on `link`, and the cut that follows them.
    fn spend(&mut self, link: &Link, length: usize) -> (usize, Option<Cut>) {
        match self.plan.front_mut() {
            _ if link.is_cut.load(SeqCst) => (0, None),
            None => (length, None),
            Some((left, _)) if *left >= length => {
                *left -= length;
                (length, None)
            }
            Some(&mut (left, cut)) => {
                self.plan.pop_front();
                self.cuts.push(cut);
                link.is_cut.store(true, SeqCst);
                (left, Some(cut))
            }
        }
    }
}

impl Link {
    fn tell(&self, cut: Cut) {
        if matches!(cut, Cut::Closed | Cut::ServerUnaware) {
            let _ = self.client.shutdown(Shutdown::Both);
        }
        if let (Cut::Closed | Cut::ClientUnaware, Some(server)) = (cut, &self.server) {
            let _ = server.shutdown(Shutdown::Both);
        }
    }
}

fn serve(listener: &TcpListener, shared: &Arc<Mutex<State>>) {
    for client in listener.incoming().flatten() {
        let mut state = shared.lock().unwrap();
        if state.is_dropped {
            return;
        }
        state.connections += 1;
        let server = match state.admission {
            Admission::Forward => match TcpStream::connect((Ipv4Addr::LOCALHOST, state.port)) {
                Ok(server) => Some(server),
                Err(_) => continue,
            },
            Admission::Close => continue,
            Admission::Ignore => None,
        };
        let is_cut = AtomicBool::new(server.is_none());
        let link = Arc::new(Link {
            client,
            server,
            is_cut,
        });
        state.links.push(Arc::downgrade(&link));
        for is_upstream in [true, false] {
            let (link, shared) = (Arc::clone(&link), Arc::clone(shared));
            thread::spawn(move || match (is_upstream, &link.server) {
                (true, server) => pump(&link, &link.client, server.as_ref(), &shared),
                (false, Some(server)) => pump(&link, server, Some(&link.client), &shared),
                (false, None) => {}
            });
        }
    }
}

fn pump(link: &Link, mut from: &TcpStream, to: Option<&TcpStream>, state: &Mutex<State>) {
    let hold = state.lock().unwrap().hold;
    thread::sleep(hold);
    let _ = from.set_nodelay(true);
    let mut buffer = [0; 16 * 1024];
    while let Ok(length @ 1..) = from.read(&mut buffer) {
        let (length, cut) = state.lock().unwrap().spend(link, length);
        let is_written = to.is_none_or(|mut to| to.write_all(&buffer[..length]).is_ok());
        if let Some(cut) = cut {
            link.tell(cut);
        } else if !is_written && !link.is_cut.load(SeqCst) {
            return;
        }
    }
    if let (Some(to), false) = (to, link.is_cut.load(SeqCst)) {
        let _ = to.shutdown(Shutdown::Write);
    }
}
