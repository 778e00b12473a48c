//! Both drivers, facing each other on loopback, around an engine that knows no XMPP.

use std::collections::{HashSet, VecDeque};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};

use tercet::net::{
    Engine, HttpCommand, HttpEvent, HttpRequest, Incoming, Input, Job, LinkErrorKind, LinkId,
    Outbox, Output, Service, Transport,
};
use tokio::io::AsyncWriteExt as _;
use tokio::runtime::{Builder, Runtime};

/// Does as it is told, and keeps count.
#[derive(Default)]
struct Puppet {
    outbox: Outbox,
    links: Vec<LinkId>,
    events: VecDeque<Option<LinkErrorKind>>,
    received: Vec<u8>,
    uploaded: usize,
    is_deaf: bool,
    is_congested: bool,
    alarm: Option<Instant>,
    wakes: usize,
    is_closed: bool,
    /// The only link that is, if not all are.
    established: Option<LinkId>,
}

impl Puppet {
    fn send(&mut self, bytes: Vec<u8>) {
        self.outbox.push(Output::Send(self.links[0], bytes));
    }
}

impl Engine for Puppet {
    type Event = Option<LinkErrorKind>;

    fn handle_input(&mut self, now: Instant, input: Input<'_>) {
        match input {
            Input::Connected(link) => self.links.push(link),
            Input::Bytes(_, b"panic") => panic!("on purpose"),
            Input::Bytes(_, bytes) => self.received.extend_from_slice(bytes),
            Input::Congested(_) => self.is_congested = true,
            Input::Drained(_) => self.is_congested = false,
            Input::Closed(_, error) => self.events.push_back(error.map(|error| error.kind())),
            Input::Http(id, HttpEvent::WantsBody) => {
                self.uploaded += PIECE;
                self.outbox
                    .push(Output::Http(id, HttpCommand::Body(vec![7; PIECE])));
            }
            Input::Http(_, HttpEvent::Body(bytes)) => self.received.extend_from_slice(bytes),
            Input::Http(_, HttpEvent::Finished) => self.events.push_back(None),
            Input::Http(_, HttpEvent::Failed(error)) => self.events.push_back(Some(error.kind())),
            Input::Wake => {
                self.alarm.take_if(|alarm| *alarm <= now);
                self.wakes += 1;
            }
            _ => {}
        }
    }

    fn accept(&mut self, _: Instant, _: Incoming) -> Option<LinkId> {
        self.links.push(self.outbox.new_id());
        self.links.last().copied()
    }

    fn poll_output(&mut self) -> Option<Output> {
        self.outbox.pop()
    }

    fn poll_event(&mut self) -> Option<Self::Event> {
        self.events.pop_front()
    }

    fn poll_timeout(&self) -> Option<Instant> {
        self.alarm
    }

    fn wants_bytes(&self, _: LinkId) -> bool {
        !self.is_deaf
    }

    fn is_established(&self, link: LinkId) -> bool {
        self.established.is_none_or(|only| only == link)
    }

    fn close(&mut self, _: Instant) {
        self.is_closed = true;
        for link in self.links.drain(..) {
            self.outbox.push(Output::Send(link, b"bye".into()));
            self.outbox.push(Output::Close(link));
        }
    }

    fn is_finished(&self) -> bool {
        self.is_closed
    }
}

enum Either {
    Std(tercet_std::Driver<Puppet>),
    Tokio(tercet_tokio::Driver<Puppet>, Runtime),
}

impl Either {
    fn both() -> [Self; 2] {
        Self::with_options(Default::default(), Default::default())
    }

    fn with_options(std: tercet_std::Options, tokio: tercet_tokio::Options) -> [Self; 2] {
        let runtime = Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .unwrap();
        let tokio =
            runtime.block_on(async { tercet_tokio::Driver::spawn(Puppet::default(), tokio) });
        let std = tercet_std::Driver::spawn(Puppet::default(), std);
        [Self::Std(std), Self::Tokio(tokio, runtime)]
    }

    fn with<T>(&self, call: impl FnOnce(&mut Puppet) -> T) -> T {
        match self {
            Self::Std(driver) => driver.with(|puppet, _| call(puppet)),
            Self::Tokio(driver, _) => driver.with(|puppet, _| call(puppet)),
        }
    }

    #[track_caller]
    fn until(&self, holds: impl Fn(&Puppet) -> bool) {
        let attempt = |puppet: &mut Puppet, _| holds(puppet).then_some(());
        let outcome = match self {
            Self::Std(driver) => driver.wait_timeout(PATIENCE, attempt).ok(),
            Self::Tokio(driver, runtime) => within(runtime, driver.wait(attempt)),
        };
        outcome.expect("the condition never held");
    }

    fn recv(&self) -> Option<Option<LinkErrorKind>> {
        match self {
            Self::Std(driver) => driver.recv_timeout(PATIENCE).ok(),
            Self::Tokio(driver, runtime) => within(runtime, driver.recv()),
        }
    }

    fn listen(&self) -> SocketAddr {
        let (listener, address) = listener();
        match self {
            Self::Std(driver) => driver
                .listen(listener, Service::Client, Transport::StartTls)
                .unwrap(),
            Self::Tokio(driver, runtime) => {
                let _inside = runtime.enter();
                listener.set_nonblocking(true).unwrap();
                driver.listen(
                    listener.try_into().unwrap(),
                    Service::Client,
                    Transport::StartTls,
                );
            }
        }
        address
    }

    fn connect(&self, address: Option<SocketAddr>) {
        self.with(|puppet| {
            let link = puppet.outbox.new_id();
            puppet.outbox.push(Output::Connect(link, address));
        });
    }

    fn peer(&self) -> TcpStream {
        let peer = TcpStream::connect(self.listen()).unwrap();
        peer.set_read_timeout(Some(PATIENCE)).unwrap();
        self.until(|puppet| !puppet.links.is_empty());
        peer
    }
}

fn within<T>(runtime: &Runtime, work: impl Future<Output = T>) -> T {
    runtime
        .block_on(async { tokio::time::timeout(PATIENCE, work).await })
        .unwrap()
}

fn listener() -> (TcpListener, SocketAddr) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    (listener, address)
}

const PATIENCE: Duration = Duration::from_secs(60);
/// More than the kernel buffers on loopback.
const FLOOD: usize = 24 << 20;
const PIECE: usize = 1 << 16;

#[test]
fn a_reader_that_pauses_congests_the_writer_and_loses_nothing() {
    for order in [[0, 1], [1, 0]] {
        let drivers = Either::both();
        let [writer, reader] = order.map(|index| &drivers[index]);
        reader.with(|puppet| puppet.is_deaf = true);
        writer.connect(Some(reader.listen()));
        writer.until(|puppet| !puppet.links.is_empty());
        let mut sent = Vec::new();
        // Until the writer has stayed congested for a while: the kernel takes the first pieces.
        while sent.len() < FLOOD
            && !writer.with(|puppet| puppet.is_congested && sent.len() > 4 << 20)
        {
            let piece = vec![(sent.len() >> 18) as u8; 1 << 18];
            sent.extend_from_slice(&piece);
            writer.with(|puppet| puppet.send(piece));
            writer.with(|puppet| puppet.alarm = Some(Instant::now()));
            writer.until(|puppet| puppet.alarm.is_none());
        }
        assert!(sent.len() < FLOOD, "the writer was never told");
        reader.until(|puppet| !puppet.links.is_empty());
        reader.with(|puppet| {
            assert!(puppet.received.len() <= 32 * 1024);
            puppet.is_deaf = false;
            puppet.outbox.push(Output::ResumeReading(puppet.links[0]));
        });
        writer.until(|puppet| !puppet.is_congested);
        reader.until(|puppet| puppet.received.len() == sent.len());
        assert!(reader.with(|puppet| puppet.received == sent));
    }
}

/// On std, the thread that waits reads an outgoing link, and the link's own does between its waits.
#[test]
fn bytes_keep_their_order_whichever_thread_reads_them() {
    for driver in Either::both() {
        let (listener, address) = listener();
        driver.connect(Some(address));
        let mut peer = listener.accept().unwrap().0;
        peer.set_nodelay(true).unwrap();
        let sent = Vec::from_iter((0..1_u32 << 20).flat_map(u32::to_be_bytes));
        std::thread::scope(|scope| {
            scope.spawn(|| {
                let mut rest = &sent[..];
                for size in [1, 300, 7, 90_000, 40].into_iter().cycle() {
                    let Some(piece) = rest
                        .split_off(..size.min(rest.len()))
                        .filter(|it| !it.is_empty())
                    else {
                        break;
                    };
                    peer.write_all(piece).unwrap();
                    std::thread::sleep(Duration::from_micros(100));
                }
            });
            for step in 1..=32 {
                driver.until(|puppet| puppet.received.len() >= step * sent.len() / 64);
                std::thread::sleep(Duration::from_micros(300));
            }
            // The rest comes with nobody waiting.
            let start = Instant::now();
            while driver.with(|puppet| puppet.received.len() < sent.len()) {
                assert!(start.elapsed() < PATIENCE);
                std::thread::sleep(Duration::from_millis(5));
            }
        });
        assert!(driver.with(|puppet| puppet.received == sent));
        std::thread::scope(|scope| {
            let waiter = scope.spawn(|| driver.recv());
            std::thread::sleep(Duration::from_millis(50));
            peer.write_all(b"panic").unwrap();
            assert!(
                waiter.join().is_ok(),
                "the engine's panic reached the application"
            );
        });
    }
}

#[test]
fn a_peer_that_never_reads_is_dropped() {
    for driver in Either::both() {
        let _peer = driver.peer();
        driver.with(|puppet| (0..FLOOD >> 20).for_each(|_| puppet.send(vec![0; 1 << 20])));
        assert_eq!(driver.recv(), Some(Some(LinkErrorKind::Overflow)));
    }
}

#[test]
fn the_send_limit_can_be_lowered() {
    // What the socket takes at once does not count.
    let small = |socket: &tercet_std::socket2::Socket| socket.set_send_buffer_size(4096);
    let std = tercet_std::Options::new()
        .with_socket_options(small)
        .with_send_limit(10);
    let tokio = tercet_tokio::Options::new().with_send_limit(10);
    for driver in Either::with_options(std, tokio) {
        let _peer = driver.peer();
        driver.with(|puppet| (0..4).for_each(|_| puppet.send(vec![0; 1 << 20])));
        assert_eq!(driver.recv(), Some(Some(LinkErrorKind::Overflow)));
    }
}

#[test]
fn failures_to_connect_and_the_end_of_input_are_reported() {
    for driver in Either::both() {
        // Bound but not listening, so that no other test can get the port.
        let closed = tokio::net::TcpSocket::new_v4().unwrap();
        closed.bind(([127, 0, 0, 1], 0).into()).unwrap();
        driver.connect(closed.local_addr().ok());
        assert_eq!(driver.recv(), Some(Some(LinkErrorKind::Refused)));
        driver.connect(None);
        assert_eq!(driver.recv(), Some(Some(LinkErrorKind::Unavailable)));
        drop(driver.peer());
        assert_eq!(driver.recv(), Some(None));
    }
}

#[test]
fn a_blocked_job_holds_up_neither_timers_nor_other_jobs() {
    for driver in Either::both() {
        let (release, released) = mpsc::channel();
        let (end, ended) = mpsc::channel();
        driver.with(|puppet| {
            let job = move || end.send(released.recv()).unwrap();
            puppet.outbox.push(Output::Work(Job::new(job)));
            puppet.alarm = Some(Instant::now() + Duration::from_millis(5));
        });
        driver.until(|puppet| puppet.alarm.is_none());
        let wakes = driver.with(|puppet| {
            puppet
                .outbox
                .push(Output::Work(Job::new(move || release.send(()).unwrap())));
            puppet.wakes
        });
        ended.recv_timeout(PATIENCE).unwrap().unwrap();
        driver.until(|puppet| puppet.wakes > wakes);
    }
}

#[test]
fn a_crowd_of_jobs_shares_few_threads() {
    const JOBS: usize = 1000;
    for driver in Either::both() {
        let threads = Arc::new(Mutex::new(Vec::new()));
        driver.with(|puppet| {
            for _ in 0..JOBS {
                let threads = threads.clone();
                puppet.outbox.push(Output::Work(Job::new(move || {
                    std::thread::sleep(Duration::from_millis(50));
                    threads.lock().unwrap().push(std::thread::current().id());
                })));
            }
        });
        driver.until(|_| threads.lock().unwrap().len() == JOBS);
        let distinct: HashSet<_> = threads.lock().unwrap().drain(..).collect();
        assert!((2..=64).contains(&distinct.len()), "{}", distinct.len());
    }
}

#[test]
fn on_tokio_an_established_link_is_read_ahead_of_a_crowd_of_logins() {
    const LOGINS: usize = 200;
    let runtime = Builder::new_current_thread().enable_all().build().unwrap();
    let order = within(&runtime, async {
        let driver = tercet_tokio::Driver::spawn(Puppet::default(), Default::default());
        let mut peers = Vec::new();
        for _ in 0..=LOGINS {
            let (ours, theirs) = tokio::io::duplex(8);
            let peer = ([127, 0, 0, 1], 1).into();
            let incoming = Incoming::new(Service::Client, Transport::StartTls, peer);
            driver.accept(theirs, incoming).await;
            peers.push(ours);
        }
        let choose = |puppet: &mut Puppet, _| {
            puppet.established = Some(*puppet.links.get(LOGINS)?);
            Some(())
        };
        driver.wait(choose).await;
        // All at once, before the driver's task has another turn.
        tokio::task::unconstrained(async {
            for (index, peer) in peers.iter_mut().enumerate() {
                peer.write_u8(u8::from(index == LOGINS)).await.unwrap();
            }
        })
        .await;
        let all = |it: &mut Puppet, _| (it.received.len() > LOGINS).then(|| it.received.clone());
        driver.wait(all).await.unwrap()
    });
    assert_eq!(order[0], 1);
}

#[test]
fn dropping_the_last_handle_writes_the_last_words_and_frees_the_port() {
    for driver in Either::both() {
        let mut peer = driver.peer();
        let port = peer.peer_addr().unwrap();
        let _runtime = match driver {
            Either::Std(handle) => (drop(handle), None),
            Either::Tokio(handle, runtime) => (drop(handle), Some(runtime)),
        };
        let mut words = String::new();
        peer.read_to_string(&mut words).unwrap();
        assert_eq!(words, "bye");
        let deadline = Instant::now() + PATIENCE;
        while TcpListener::bind(port).is_err() {
            assert!(Instant::now() < deadline, "the listener stays");
            std::thread::sleep(Duration::from_millis(5));
        }
    }
}

#[test]
fn a_panic_in_the_engine_leaves_nobody_waiting() {
    for driver in Either::both() {
        let mut peer = driver.peer();
        peer.write_all(b"panic").unwrap();
        assert_eq!(driver.recv(), Some(Some(LinkErrorKind::Unavailable)));
        assert_eq!(driver.recv(), None);
    }
}

#[test]
fn an_engine_gets_no_more_bytes_after_a_panic_in_a_call() {
    for driver in Either::both() {
        let mut peer = driver.peer();
        let call = std::panic::AssertUnwindSafe(|| driver.with(|_| panic!("on purpose")));
        assert!(std::panic::catch_unwind(call).is_err());
        let _maybe_closed = peer.write_all(b"late");
        assert_eq!(driver.recv(), Some(Some(LinkErrorKind::Unavailable)));
        assert_eq!(driver.recv(), None);
        assert_eq!(driver.with(|puppet| puppet.received.clone()), b"");
    }
}

#[test]
fn a_panic_in_a_call_ends_a_silent_connection() {
    let calls: [fn(&Either); 3] = [
        |driver| driver.with(|_| panic!("on purpose")),
        |driver| driver.until(|_| panic!("on purpose")),
        |driver| match driver {
            Either::Std(driver) => driver.inspect(|_| panic!("on purpose")),
            Either::Tokio(driver, _) => driver.inspect(|_| panic!("on purpose")),
        },
    ];
    for call in calls {
        for driver in Either::both() {
            let mut peer = driver.peer();
            // So that no wake-up from the setup is still on its way.
            std::thread::sleep(Duration::from_millis(50));
            let call = std::panic::AssertUnwindSafe(|| call(&driver));
            assert!(std::panic::catch_unwind(call).is_err());
            assert_eq!(peer.read(&mut [0]).unwrap(), 0);
        }
    }
}

#[test]
fn an_upload_is_taken_no_faster_than_the_server_reads() {
    for driver in Either::both() {
        let (listener, address) = listener();
        driver.with(|puppet| {
            let request = HttpRequest::put(format!("http://{address}/"), FLOOD as u64);
            let id = puppet.outbox.new_id();
            puppet
                .outbox
                .push(Output::Http(id, HttpCommand::Start(request)));
        });
        let mut server = BufReader::new(listener.accept().unwrap().0);
        server.get_ref().set_read_timeout(Some(PATIENCE)).unwrap();
        (&mut server)
            .lines()
            .find(|line| line.as_ref().unwrap().is_empty());
        let mut piece = vec![0; PIECE];
        for read in (0..FLOOD).step_by(PIECE) {
            assert!(driver.with(|puppet| puppet.uploaded) < read + FLOOD * 2 / 3);
            server.read_exact(&mut piece).unwrap();
        }
        server
            .get_mut()
            .write_all(b"HTTP/1.1 201 Created\r\nContent-Length: 2\r\n\r\nok")
            .unwrap();
        assert_eq!(driver.recv(), Some(None));
        assert_eq!(driver.with(|puppet| puppet.received.clone()), b"ok");
    }
}

#[test]
fn socket_options_are_set_before_connecting() {
    let (listener, address) = listener();
    let (seen, sources) = mpsc::channel();
    let bind = move |socket: &tercet_std::socket2::Socket| {
        assert!(socket.tcp_nodelay()?);
        socket.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into())?;
        seen.send(socket.local_addr()?.as_socket().unwrap())
            .map_err(std::io::Error::other)
    };
    let std = tercet_std::Options::new().with_socket_options(bind.clone());
    for driver in Either::with_options(std, tercet_tokio::Options::new().with_socket_options(bind))
    {
        driver.connect(Some(address));
        assert_eq!(
            sources.recv_timeout(PATIENCE).unwrap(),
            listener.accept().unwrap().1
        );
    }
}
