use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tercet::Instant;
use tercet::dispatch::{Answer, Context, Extension, Session, Stage};
use tercet::stanza::{Condition, StanzaError};
use tercet::stream::Direction;
use tercet::xml::Element;
use tercet::{Address, Entity, Event, Iq};

use crate::facade::either;
use crate::options::is_on;
use crate::{Error, Facade, Options, Value};

topic!("Raw stanzas", Everywhere, translate);

choice!(RequestKind: "get", "set");

records! {
    /// Someone asks something in a namespace that we have said we handle.
    Event Request {
        /// What `answer_request` and `refuse_request` need.
        id: u64,
        /// Who asks, unless it is our server.
        sender: Option<Address>,
        /// The type of the iq.
        kind: RequestKind,
        /// The namespace of its payload.
        namespace: String,
        /// Its payload, as XML.
        payload: Element,
        /// Whom they ask. A component has many addresses.
        recipient: Option<Address>,
    }
    /// A stanza that the library has no use for, such as a message without text.
    Event Stanza {
        /// All of it.
        xml: Element,
    }
    /// An element has crossed the link. It takes the option `trace`.
    Event Traffic {
        /// Whether we sent it.
        outgoing: bool,
        /// The element, with secrets hidden.
        xml: String,
    }
}

commands! {
    /// Sends a message or a presence, and ends when the server has it.
    Online send_xml[session](xml: Element) -> () {
        session.send(tercet::Stanza::try_from(xml).map_err(Error::invalid)?).await?;
    }
    /// Sends an iq with this XML in it to an address, or to our account. Gives the XML in the answer. A
    /// component names its `sender`.
    Online request[session](kind: RequestKind, payload: Element, to: Option<Address>, sender: Option<Address>) -> Option<Element> {
        let mut request = if kind.0 == "get" { Iq::new_get(payload) } else { Iq::new_set(payload) };
        request.set_recipient(to);
        request.set_sender(sender);
        session.request(request).await?.payload().map(|it| it.to_element())
    }
    /// Has requests in this namespace reported as events. One that is not answered in 30 seconds is refused.
    Now handle_requests[facade, _](namespace: String) -> () {
        facade.extension::<Settings>()?.handle(namespace, Way::Event);
    }
    /// Answers a request, with this XML in the result.
    Now answer_request[facade, now](id: u64, payload: Option<Element>) -> () {
        reply(facade, now, id, |it| payload.into_iter().fold(it.result(), Iq::with_child))?;
    }
    /// Answers a request with an error, such as `forbidden`.
    Now refuse_request[facade, now](id: u64, condition: String) -> () {
        let condition: Condition = condition.parse().map_err(Error::invalid)?;
        reply(facade, now, id, |it| it.error_reply(condition))?;
    }
}

fn reply(
    facade: &mut Facade,
    now: Instant,
    id: u64,
    make: impl FnOnce(&Iq) -> Iq,
) -> Result<(), Error> {
    let requests = facade.extension::<Settings>()?.requests();
    let request = requests
        .open
        .get(&id)
        .ok_or_else(|| Error::invalid("id: that request is not open"))?;
    let reply = make(request);
    drop(requests);
    either!(&mut facade.role, it => it.send(now, reply))?;
    facade.extension::<Settings>()?.requests().close(id);
    Ok(())
}

fn translate(facade: &mut Facade, event: &Event) -> Option<Value> {
    let xml = match event {
        Event::Extension(event) => {
            let &Asked(id) = event.get()?;
            return facade.extension::<Settings>().ok()?.requests().describe(id);
        }
        Event::Message(it) => it.element(),
        Event::Presence(it) => it.element(),
        _ => return None,
    };
    Some(Stanza { xml: xml.clone() }.into())
}

/// What commands need to know of the options, and the application's requests.
pub(crate) struct Settings {
    pub(crate) encrypts: bool,
    allows_plaintext: bool,
    /// An engine lends its extensions only for reading.
    requests: Mutex<Requests>,
}

#[derive(Default)]
struct Requests {
    namespaces: BTreeMap<String, Way>,
    open: BTreeMap<u64, Iq>,
    /// Those that a handler has yet to take.
    kept: BTreeSet<u64>,
    /// The last id that was given out.
    count: u64,
}

/// How a request reaches the application.
#[derive(Clone, Copy)]
pub(crate) enum Way {
    Event,
    Handler,
}

/// The id of a request that is to be an event.
#[derive(Debug)]
struct Asked(u64);

impl Requests {
    fn describe(&self, id: u64) -> Option<Value> {
        let iq = self.open.get(&id)?;
        let payload = iq.payload()?.to_element();
        let request = Request {
            id,
            sender: iq.sender().cloned(),
            kind: RequestKind(iq.kind().name()),
            namespace: payload.ns().into(),
            payload,
            recipient: iq.recipient().cloned(),
        };
        Some(request.into())
    }

    fn close(&mut self, id: u64) {
        self.open.remove(&id);
        self.kept.remove(&id);
    }
}

impl Settings {
    pub(crate) fn new(options: &Options) -> Self {
        Self {
            encrypts: is_on(options.omemo),
            allows_plaintext: is_on(options.allow_plaintext),
            requests: Mutex::default(),
        }
    }

    /// Whether to encrypt by default, and whether plaintext is allowed.
    pub(crate) fn of(session: &mut Session) -> Result<(bool, bool), Error> {
        Ok(session.with_extension(|it: &mut Self, _| (it.encrypts, it.allows_plaintext))?)
    }

    pub(crate) fn handle(&self, namespace: String, way: Way) {
        self.requests().namespaces.insert(namespace, way);
    }

    pub(crate) fn take_request(&self) -> Option<Value> {
        let mut requests = self.requests();
        let id = requests.kept.pop_first()?;
        requests.describe(id)
    }

    fn requests(&self) -> MutexGuard<'_, Requests> {
        self.requests.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Extension for Settings {
    /// So that the application can take over what the library would answer.
    fn stage(&self) -> Stage {
        Stage::Unwrap
    }

    fn handle_request(&mut self, cx: &mut Context, request: &Iq) -> Result<Answer, StanzaError> {
        let mut requests = self.requests();
        let Some(&way) = request
            .payload()
            .and_then(|it| requests.namespaces.get(it.ns()))
        else {
            return Ok(Answer::Unhandled);
        };
        // The engine has long since refused the oldest.
        if requests.open.len() == MAX_WAITING
            && let Some(&oldest) = requests.open.keys().next()
        {
            requests.close(oldest);
        }
        requests.count += 1;
        let id = requests.count;
        requests.open.insert(id, request.clone());
        match way {
            Way::Event => cx.emit(Asked(id)),
            Way::Handler => drop(requests.kept.insert(id)),
        }
        Ok(Answer::Later)
    }
}

/// The traffic that has yet to be reported. If the application falls behind, the oldest is dropped.
#[derive(Default)]
pub(crate) struct Trace(Mutex<VecDeque<Traffic>>);

impl Trace {
    pub(crate) fn observer(self: &Arc<Self>) -> impl Fn(Direction, &Element) + Send + Sync + use<> {
        let trace = self.clone();
        move |direction, element| {
            let mut waiting = trace.0.lock().unwrap_or_else(PoisonError::into_inner);
            if waiting.len() == MAX_WAITING {
                waiting.pop_front();
            }
            waiting.push_back(Traffic {
                outgoing: direction == Direction::Sent,
                xml: element.to_string(),
            });
        }
    }

    pub(crate) fn take(&self) -> Option<Value> {
        self.0.lock().ok()?.pop_front().map(Into::into)
    }
}

const MAX_WAITING: usize = 1024;
