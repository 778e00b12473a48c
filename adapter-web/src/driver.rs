use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::fmt;
use std::future::poll_fn;
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, SystemTime};

use tercet::Instant;
use tercet::bosh::OverHttp;
use tercet::net::{
    Answer, Carrier, Engine, HttpCommand, HttpEvent, HttpId, Input, LinkError, LinkErrorKind,
    LinkId, Output,
};
use wasm_bindgen::prelude::*;

use crate::fetch::Exchange;
use crate::platform::{clear_timeout, date, environment, security, set_timeout, unavailable};
use crate::socket::{Socket, no_sockets};

/// A handle on an engine that runs on the platform's event loop.
///
/// Clones share the engine, and dropping the last closes it. Do not use it inside the closures that its
/// methods take.
pub struct Driver<E: Engine + 'static>(Rc<Owner<E>>);

struct Owner<E: Engine>(Rc<Shared<E>>);

struct Shared<E> {
    engine: RefCell<OverHttp<E>>,
    task: Cell<Option<Waker>>,
    waiters: RefCell<Vec<Waker>>,
    /// The links and exchanges that have ended, to be dropped outside their own callbacks.
    ended: RefCell<Vec<u64>>,
    is_done: Cell<bool>,
}

/// Passes an input to the engine.
pub(crate) type Feed = Rc<dyn Fn(Input<'_>)>;

/// Ready once all that the engine has stored is safe, or with why it never will be.
pub(crate) type Gate = Box<dyn Fn(&Context<'_>) -> Poll<Result<(), String>>>;

impl<E: Engine + 'static> Driver<E> {
    /// Starts running `engine`.
    pub fn spawn(engine: E) -> Self {
        Self::spawn_behind(engine, Box::new(|_| Poll::Ready(Ok(()))))
    }

    pub(crate) fn spawn_behind(engine: E, gate: Gate) -> Self {
        let shared = Rc::new(Shared {
            engine: OverHttp::new(engine, environment()).into(),
            task: Cell::new(None),
            waiters: RefCell::default(),
            ended: RefCell::default(),
            is_done: Cell::new(false),
        });
        let (fed, woken) = (Rc::downgrade(&shared), Rc::downgrade(&shared));
        let mut task = Task {
            shared: shared.clone(),
            feed: Rc::new(move |input| feed(&fed, input)),
            gate,
            waker: None,
            sockets: BTreeMap::new(),
            exchanges: BTreeMap::new(),
            alarm: Closure::new(move || feed(&woken, Input::Wake)),
            timer: None,
            calendar: (Instant::now(), date()),
        };
        wasm_bindgen_futures::spawn_local(poll_fn(move |cx| task.poll(cx)));
        Self(Rc::new(Owner(shared)))
    }

    /// Calls the engine with the time, and has whatever it then asks for carried out.
    pub fn with<T>(&self, call: impl FnOnce(&mut E, Instant) -> T) -> T {
        self.0.0.with(|it, now| call(it.engine_mut(), now))
    }

    /// Like [`with`](Self::with), again after each change, until `attempt` returns a value. `None` means
    /// that the engine finished first.
    pub async fn wait<T>(
        &self,
        mut attempt: impl FnMut(&mut E, Instant) -> Option<T>,
    ) -> Option<T> {
        let shared = &self.0.0;
        poll_fn(|cx| {
            let value = attempt(shared.engine.borrow_mut().engine_mut(), Instant::now());
            if value.is_some() || shared.is_done.get() {
                shared.poke();
                return Poll::Ready(value);
            }
            shared.waiters.borrow_mut().push(cx.waker().clone());
            Poll::Pending
        })
        .await
    }

    /// Takes the next event. `None` means that the engine has finished and has no more.
    pub async fn recv(&self) -> Option<E::Event> {
        self.wait(|engine, _| engine.poll_event()).await
    }

    /// Closes the engine, and waits until it has finished.
    pub async fn close(&self) {
        self.with(E::close);
        self.wait(|_, _| None::<()>).await;
    }
}

impl<E: Engine> Clone for Driver<E> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<E: Engine> fmt::Debug for Driver<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Driver(..)")
    }
}

impl<E: Engine> Drop for Owner<E> {
    fn drop(&mut self) {
        self.0.with(Engine::close);
    }
}

impl<E> Shared<E> {
    fn with<T>(&self, call: impl FnOnce(&mut OverHttp<E>, Instant) -> T) -> T {
        self.poke();
        call(&mut self.engine.borrow_mut(), Instant::now())
    }

    fn poke(&self) {
        self.task.take().into_iter().for_each(Waker::wake);
    }
}

fn feed<E: Engine>(shared: &Weak<Shared<E>>, input: Input<'_>) {
    let Some(shared) = shared.upgrade() else {
        return;
    };
    match input {
        Input::Closed(link, _) => shared.ended.borrow_mut().push(link.into()),
        Input::Http(id, HttpEvent::Finished | HttpEvent::Failed(_)) => {
            shared.ended.borrow_mut().push(id.into())
        }
        // A WebSocket cannot be paused. The session is resumed once the application has caught up.
        Input::Bytes(link, _) if !shared.engine.borrow().wants_bytes(link) => {
            let error = LinkError::new(
                LinkErrorKind::Overflow,
                "the application does not take its events",
            );
            return feed(&Rc::downgrade(&shared), Input::Closed(link, Some(error)));
        }
        _ => {}
    }
    shared.with(|engine, now| engine.handle_input(now, input));
}

struct Task<E> {
    shared: Rc<Shared<E>>,
    feed: Feed,
    gate: Gate,
    waker: Option<Arc<EngineWaker>>,
    sockets: BTreeMap<LinkId, Socket>,
    exchanges: BTreeMap<HttpId, Rc<Exchange>>,
    alarm: Closure<dyn FnMut()>,
    timer: Option<(JsValue, Instant)>,
    /// A moment on both clocks. The monotonic one stands still while a laptop sleeps.
    calendar: (Instant, SystemTime),
}

/// Tells the engine's own wish to be woken from the task's other reasons to run.
struct EngineWaker {
    is_due: AtomicBool,
    task: Waker,
}

impl Wake for EngineWaker {
    fn wake(self: Arc<Self>) {
        self.is_due.store(true, Ordering::Relaxed);
        self.task.wake_by_ref();
    }
}

impl<E: Engine> Task<E> {
    fn poll(&mut self, cx: &Context<'_>) -> Poll<()> {
        self.shared.task.take();
        let waker = self.waker.get_or_insert_with(|| {
            let waker = Arc::new(EngineWaker {
                is_due: true.into(),
                task: cx.waker().clone(),
            });
            self.shared
                .engine
                .borrow_mut()
                .set_waker(&waker.clone().into());
            waker
        });
        // Input after every call would look like news, whose reader calls again, for ever.
        if waker.is_due.swap(false, Ordering::Relaxed) {
            (self.feed)(Input::Wake);
        }
        self.check_date();
        let is_drained = self.carry_out_all(cx);
        self.shared.task.set(Some(cx.waker().clone()));
        let (is_done, due) = {
            let engine = self.shared.engine.borrow();
            (is_drained && engine.is_finished(), engine.poll_timeout())
        };
        self.set_timer(due.filter(|_| !is_done), is_done);
        self.shared.is_done.set(is_done);
        self.shared.waiters.take().into_iter().for_each(Waker::wake);
        if is_done {
            Poll::Ready(())
        } else {
            Poll::Pending
        }
    }

    /// Nothing leaves before the key that encrypted it is stored as used.
    fn carry_out_all(&mut self, cx: &Context<'_>) -> bool {
        while let Poll::Ready(stored) = (self.gate)(cx) {
            for id in self.shared.ended.take() {
                self.sockets.remove(&id.into());
                self.exchanges.remove(&id.into());
            }
            let Some(output) = self.shared.engine.borrow_mut().poll_output() else {
                return true;
            };
            match (output, stored) {
                (Output::Send(link, _), Err(reason)) => {
                    (self.feed)(Input::Closed(link, Some(unavailable(reason))))
                }
                // That is how BOSH sends.
                (Output::Http(id, HttpCommand::Start(_) | HttpCommand::Body(_)), Err(reason)) => {
                    (self.feed)(Input::Http(id, HttpEvent::Failed(unavailable(reason))))
                }
                (output, _) => self
                    .carry_out(output)
                    .into_iter()
                    .for_each(|it| (self.feed)(it)),
            }
        }
        false
    }

    fn carry_out(&mut self, output: Output) -> Option<Input<'static>> {
        match output {
            Output::Resolve(id, _) => return Some(Input::Resolved(id, Ok(Answer::Proxied))),
            // With the usual ports refused, discovery goes on to host-meta.
            Output::ConnectByName(link, _, 5222 | 5223) => {
                return Some(Input::Closed(link, Some(no_sockets())));
            }
            // The connection is made when the WebSocket or a request is asked for.
            Output::Connect(link, _) | Output::ConnectByName(link, ..) => {
                return Some(Input::Connected(link));
            }
            Output::Upgrade(link, upgrade) if matches!(upgrade.carrier(), Carrier::Bosh(_)) => {
                return Some(Input::Upgraded(link, security(&upgrade)));
            }
            Output::Upgrade(link, upgrade) => match Socket::open(link, &upgrade, &self.feed) {
                Ok(socket) => drop(self.sockets.insert(link, socket)),
                Err(error) => return Some(Input::Closed(link, Some(error))),
            },
            Output::Send(link, frame) => match self.sockets.get(&link) {
                Some(socket) => socket.send(&frame),
                None => return Some(Input::Closed(link, Some(no_sockets()))),
            },
            Output::Close(link) | Output::Abort(link) => drop(self.sockets.remove(&link)),
            Output::Http(id, HttpCommand::Start(request)) => drop(
                self.exchanges
                    .insert(id, Exchange::start(id, request, &self.feed)),
            ),
            Output::Http(id, HttpCommand::Abort) => {
                self.exchanges.remove(&id)?.obey(HttpCommand::Abort)
            }
            Output::Http(id, command) => self.exchanges.get(&id)?.obey(command),
            Output::Work(job) => {
                job.run();
                return Some(Input::Wake);
            }
            Output::Listen(id, _) => return Some(Input::Listening(id, Vec::new())),
            _ => {}
        }
        None
    }

    /// Most turns only move the deadline further off, and waking early is cheaper than a new timer.
    fn set_timer(&mut self, due: Option<Instant>, is_done: bool) {
        let now = Instant::now();
        let is_stale = |it: &mut (JsValue, Instant)| {
            is_done || it.1 <= now || due.is_some_and(|due| due < it.1)
        };
        self.timer
            .take_if(is_stale)
            .inspect(|it| clear_timeout(&it.0));
        if let Some(due) = due.filter(|_| self.timer.is_none()) {
            let wait = due.saturating_duration_since(now).min(LONGEST_WAIT);
            // A timer may fire a little early, and must then count as used.
            let timer = set_timeout(
                self.alarm.as_ref().unchecked_ref(),
                wait.as_secs_f64() * 1000.0 + 2.0,
            );
            self.timer = Some((timer, now + wait));
        }
    }

    fn check_date(&mut self) {
        let actual = (Instant::now(), date());
        let step = (self.calendar.1 + (actual.0 - self.calendar.0)).duration_since(actual.1);
        if step.unwrap_or_else(|ahead| ahead.duration()) > Duration::from_millis(500) {
            self.calendar = actual;
            (self.feed)(Input::Date(actual.1));
        }
    }
}

/// `setTimeout` overflows after 24 days.
const LONGEST_WAIT: Duration = Duration::from_secs(86_400);
