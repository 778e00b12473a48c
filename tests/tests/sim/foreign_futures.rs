//! Operations that await something other than the engine, on a loop of the application's own.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Poll, Wake};
use std::time::Duration;

use tercet::dispatch::{Error, Ticket, from_fn};
use tercet::net::{Engine, Input};
use tercet::testing::{Script, config};
use tokio::sync::oneshot;

const SOON: Duration = Duration::from_millis(20);

fn awaiting(server: &mut Script) -> (oneshot::Sender<u8>, Ticket<Result<u8, Error>>) {
    let (sender, number) = oneshot::channel();
    let operation = from_fn(|mut session| async move {
        let number = session.timeout(Duration::from_secs(10), number).await?;
        Ok(number.unwrap())
    });
    (sender, server.start(operation))
}

fn is_due_soon(server: &Script) -> bool {
    (server.engine().poll_timeout()).is_some_and(|due| due <= server.now() + SOON)
}

#[derive(Default)]
struct Flag(AtomicBool);

impl Wake for Flag {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Ordering::Relaxed);
    }
}

#[test]
fn the_waker_of_the_loop_is_woken_and_no_timer_is_needed() {
    let (mut server, flag) = (Script::online(config()), Arc::<Flag>::default());
    server.with(|engine, _| engine.set_waker(&flag.clone().into()));
    let (sender, mut ticket) = awaiting(&mut server);
    assert!(!is_due_soon(&server) && !flag.0.load(Ordering::Relaxed));
    sender.send(7).unwrap();
    assert!(flag.0.load(Ordering::Relaxed));
    server.with(|engine, now| engine.handle_input(now, Input::Wake));
    assert_eq!(ticket.try_take(), Some(Ok(7)));
}

#[test]
fn without_a_waker_the_engine_keeps_looking_but_only_at_foreign_futures() {
    let mut server = Script::online(config());
    server.start(tercet::ext::ping::Ping::server());
    assert!(!is_due_soon(&server));
    let (sender, mut ticket) = awaiting(&mut server);
    server.advance(Duration::from_secs(1));
    assert!(is_due_soon(&server));
    sender.send(7).unwrap();
    server.advance(SOON);
    assert_eq!(ticket.try_take(), Some(Ok(7)));
    server.advance(SOON);
    assert!(!is_due_soon(&server));
}

#[test]
fn a_future_that_keeps_waking_itself_lets_the_loop_go_on() {
    let (mut server, flag) = (Script::online(config()), Arc::<Flag>::default());
    let seen = flag.clone();
    let mut ticket = server.start(from_fn(|_| {
        poll_fn(move |cx| {
            cx.waker().wake_by_ref();
            match seen.0.load(Ordering::Relaxed) {
                true => Poll::Ready(Ok::<_, Error>(())),
                false => Poll::Pending,
            }
        })
    }));
    assert_eq!(ticket.try_take(), None);
    flag.wake();
    server.advance(SOON);
    assert_eq!(ticket.try_take(), Some(Ok(())));
}
