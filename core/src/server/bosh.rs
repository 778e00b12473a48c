//! BOSH (XEP-0124, XEP-0206), and host-meta (XEP-0156), on the HTTP listeners.
//!
//! A session has a link of its own, framed as a WebSocket's is, whose outputs never leave the server.

use std::collections::{HashMap, VecDeque};
use std::mem;
use std::time::Duration;

use super::meter::Meter;
use super::router::{Context, Parts as _};
use super::runtime::IdMap;
use super::{Declaration, Module, WebExchange, input, login};
use crate::Instant;
use crate::dispatch::{Promise, Ticket, promise_or};
use crate::net::{LinkId, Output, WebRequest, WebResponse};
use crate::stanza::Read as _;
use crate::stream::ns;
use crate::xml::Element;

pub(super) struct Bosh;

#[derive(Default)]
struct State {
    by_link: IdMap<LinkId, Carried>,
    by_sid: HashMap<String, LinkId>,
    /// Those that have news for the requests that they hold.
    changed: Vec<LinkId>,
    /// The memory of the bodies that are arriving, or wait for their turn.
    arriving: Meter,
}

struct Carried {
    domain: String,
    is_encrypted: bool,
    wait: Duration,
    /// The ids of the next request to read, and of the next to answer. Those between are held.
    next: u64,
    unanswered: u64,
    /// The last responses, for a client that asks again.
    sent: VecDeque<(u64, Vec<u8>)>,
    unsent: Vec<u8>,
    is_closed: bool,
    heard: Instant,
    /// How many requests it holds. One lasts even if its connection does not.
    held: Meter,
    /// Dropped to wake the requests that wait.
    waiting: Vec<Promise<()>>,
}

impl Module for Bosh {
    fn declare(&self, declaration: &mut Declaration<'_>) {
        declaration
            .serve_http(PATH)
            .serve_http("/.well-known/host-meta");
    }

    async fn handle_http(&self, cx: &mut Context, exchange: &mut WebExchange) {
        let request = exchange.request();
        let response = match (request.path().starts_with(PATH), request.method()) {
            (_, "OPTIONS") => WebResponse::new(204)
                .with_header("Access-Control-Allow-Methods", "GET, POST")
                .with_header("Access-Control-Allow-Headers", "Content-Type")
                .with_header("Access-Control-Max-Age", "86400"),
            (true, "POST") => {
                let body = serve(cx, exchange)
                    .await
                    .unwrap_or_else(|it| wrap(&terminate(Some(it)), &[]));
                WebResponse::new(200)
                    .with_header("Content-Type", "text/xml; charset=utf-8")
                    .with_body(body)
            }
            (false, "GET" | "HEAD") => host_meta(cx, request),
            _ => WebResponse::new(405).with_close(true),
        };
        exchange.respond(cx, response.with_header("Access-Control-Allow-Origin", "*"));
    }
}

/// Returns the response's body. The error is the condition with which to terminate.
async fn serve(cx: &mut Context, exchange: &mut WebExchange) -> Result<Vec<u8>, &'static str> {
    let body = read_body(cx, exchange).await?;
    let rid = body
        .required::<u64>("rid")
        .ok()
        .filter(|it| *it < 1 << 53)
        .ok_or("bad-request")?;
    let (link, head) = match body.attr("sid") {
        None => create(cx, exchange.request(), &body, rid)?,
        Some(sid) => (
            *cx.state_mut::<State>().by_sid.get(sid).ok_or(UNKNOWN)?,
            String::new(),
        ),
    };
    let charge = cx.state_mut::<State>().arriving.charge(body.heap_size());
    let (now, mut unread) = (cx.now(), Some((body, charge)));
    let carried = find(cx, link)?;
    if carried.held.used() >= MAX_HELD {
        return Err("policy-violation");
    }
    let _held = carried.held.charge(1);
    let deadline = now + carried.wait;
    carried.heard = deadline;
    if carried.is_encrypted && !exchange.request().is_encrypted() {
        return Err("policy-violation");
    }
    loop {
        let (now, carried) = (cx.now(), find(cx, link)?);
        if let Some((_, sent)) = carried.sent.iter().find(|it| it.0 == rid) {
            return Ok(sent.clone());
        }
        // A gap that stays open is an error too.
        if rid < carried.unanswered
            || rid > carried.next + 1
            || (rid > carried.next && now >= deadline)
        {
            end(cx, link);
            return Err(UNKNOWN);
        }
        if let Some((body, _charge)) = unread.take_if(|_| rid <= carried.next)
            && rid == carried.next
        {
            carried.next += 1;
            carried.waiting.clear();
            feed(cx, link, &body)?;
            continue;
        }
        let is_due = !carried.unsent.is_empty()
            || carried.is_closed
            || rid + 1 < carried.next
            || now >= deadline;
        if rid == carried.unanswered && is_due {
            return respond(cx, link, rid, head);
        }
        let changed = changed(carried);
        exchange
            .hold(cx, deadline.max(now + Duration::from_millis(1)), changed)
            .await;
    }
}

async fn read_body(cx: &mut Context, exchange: &mut WebExchange) -> Result<Element, &'static str> {
    let (mut bytes, mut charges, limits) = (Vec::new(), Vec::new(), cx.settings().limits);
    loop {
        let piece = exchange.read(cx).await.ok_or("bad-request")?;
        let arriving = &cx.state_mut::<State>().arriving;
        if bytes.len() + piece.len() > 2 * limits.bytes()
            || (bytes.len() > SMALL_BODY && arriving.used() > MAX_ARRIVING)
        {
            return Err("policy-violation");
        }
        if piece.is_empty() {
            break;
        }
        charges.push(arriving.charge(piece.len()));
        bytes.extend(piece);
    }
    // Each stanza is held to the link's own limits when it is read there.
    let limits = limits
        .with_bytes(bytes.len())
        .with_depth(limits.depth() + 1)
        .with_nodes(4 * limits.nodes());
    let body = str::from_utf8(&bytes)
        .ok()
        .and_then(|text| Element::parse_within(text, "", limits).ok());
    body.filter(|it| it.is("body", NS)).ok_or("bad-request")
}

/// Returns the new session's link, and the attributes of its first response.
fn create(
    cx: &mut Context,
    request: &WebRequest,
    body: &Element,
    rid: u64,
) -> Result<(LinkId, String), &'static str> {
    let to = body
        .required::<crate::BareAddress>("to")
        .or(Err("improper-addressing"))?;
    cx.domain(to.as_str()).ok_or("host-unknown")?;
    let wait = body
        .optional("wait")
        .or(Err("bad-request"))?
        .unwrap_or(MAX_WAIT)
        .min(MAX_WAIT);
    let wait = if body.attr("hold") == Some("0") {
        0
    } else {
        wait
    };
    let link = login::accept_carried(cx, request).ok_or("internal-server-error")?;
    let (sid, now) = (cx.rng().token() + &cx.rng().token(), cx.now());
    let head = format!(
        " sid='{sid}' wait='{wait}' hold='1' requests='2' inactivity='{}' polling='1' ver='1.11' \
         xmlns:xmpp='{NS_XMPP}' xmpp:version='1.0' xmpp:restartlogic='true'",
        INACTIVITY.as_secs()
    );
    let carried = Carried {
        domain: to.to_string(),
        is_encrypted: request.is_encrypted(),
        wait: Duration::from_secs(wait),
        next: rid,
        unanswered: rid,
        sent: VecDeque::new(),
        unsent: Vec::new(),
        is_closed: false,
        heard: now,
        held: Meter::default(),
        waiting: Vec::new(),
    };
    let state = cx.state_mut::<State>();
    state.by_link.insert(link, carried);
    state.by_sid.insert(sid.clone(), link);
    cx.later(async move |cx| {
        while let (now, Ok(carried)) = (cx.now(), find(cx, link))
            && let idle_at = carried.heard + INACTIVITY
            && now < idle_at
        {
            cx.sleep((idle_at - now).min(INACTIVITY)).await;
        }
        end(cx, link);
        cx.state_mut::<State>().by_sid.remove(&sid);
    });
    Ok((link, head))
}

/// Passes on what a request holds, as frames.
fn feed(cx: &mut Context, link: LinkId, body: &Element) -> Result<(), &'static str> {
    let mut frames = Vec::new();
    if body.attr("sid").is_none() || matches!(body.attr_ns("restart", NS_XMPP), Some("true" | "1"))
    {
        let open = Element::new("open", ns::FRAMING).with_attr("to", &find(cx, link)?.domain);
        frames.push(
            open.with_attr("version", "1.0")
                .with_optional_attr("xml:lang", body.attr("xml:lang")),
        );
    }
    frames.extend(body.children().map(Element::from));
    frames.extend(
        (body.attr("type") == Some("terminate")).then(|| Element::new("close", ns::FRAMING)),
    );
    for mut frame in frames {
        // Some clients leave a stanza in the namespace of the body.
        frame.move_namespace(NS, ns::CLIENT);
        let mut bytes = Vec::new();
        frame.write(&mut bytes, "").or(Err("bad-request"))?;
        input::receive(cx, link, &bytes);
    }
    Ok(())
}

fn respond(
    cx: &mut Context,
    link: LinkId,
    rid: u64,
    mut head: String,
) -> Result<Vec<u8>, &'static str> {
    let (now, carried) = (cx.now(), find(cx, link)?);
    let unsent = mem::take(&mut carried.unsent);
    if carried.is_closed {
        let has_error =
            memchr::memmem::find(&unsent, crate::stream::StreamError::NS.as_bytes()).is_some();
        head += &terminate(has_error.then_some("remote-stream-error"));
    }
    let response = wrap(&head, &unsent);
    carried.unanswered += 1;
    if carried.unanswered == carried.next {
        carried.heard = now;
    }
    carried.sent.drain(..carried.sent.len().saturating_sub(1));
    carried.sent.push_back((rid, response.clone()));
    carried.waiting.clear();
    cx.links().set_congested(link, false);
    Ok(response)
}

/// Keeps an output that is for a session of BOSH, and returns any other.
pub(super) fn capture(cx: &mut Context, output: Output) -> Option<Output> {
    let (Output::Send(link, _)
    | Output::Close(link)
    | Output::Abort(link)
    | Output::ResumeReading(link)) = output
    else {
        return Some(output);
    };
    let state = cx.state_mut::<State>();
    let Some(carried) = state.by_link.get_mut(&link) else {
        return Some(output);
    };
    match output {
        Output::Send(_, frame) if frame.starts_with(b"<open ") => {}
        Output::Send(_, frame) if !frame.starts_with(b"<close ") => carried.unsent.extend(frame),
        Output::ResumeReading(_) => {}
        _ => carried.is_closed = true,
    }
    state.changed.push(link);
    None
}

/// Wakes the requests for which [`capture`] has kept something.
pub(super) fn answer_waiting(cx: &mut Context) {
    for link in mem::take(&mut cx.state_mut::<State>().changed) {
        if let Ok(carried) = find(cx, link) {
            carried.waiting.clear();
            if carried.unsent.len() > MAX_UNSENT {
                cx.links().set_congested(link, true);
            }
        }
    }
}

/// As when a connection is lost. What is left of its outputs is for nobody, and loops ignore it.
fn end(cx: &mut Context, link: LinkId) {
    cx.state_mut::<State>().by_link.remove(&link);
    cx.links().input_ended(link);
}

fn find(cx: &mut Context, link: LinkId) -> Result<&mut Carried, &'static str> {
    cx.state_mut::<State>()
        .by_link
        .get_mut(&link)
        .ok_or(UNKNOWN)
}

fn changed(carried: &mut Carried) -> Ticket<()> {
    let (promise, ticket) = promise_or(|| ());
    carried.waiting.retain(|it| !it.is_abandoned());
    carried.waiting.push(promise);
    ticket
}

fn terminate(condition: Option<&str>) -> String {
    format!(
        " type='terminate'{}",
        condition.map_or(String::new(), |it| format!(" condition='{it}'"))
    )
}

fn wrap(attributes: &str, children: &[u8]) -> Vec<u8> {
    [
        format!("<body xmlns='{NS}'{attributes}>").as_bytes(),
        children,
        b"</body>",
    ]
    .concat()
}

/// Names this listener, as the client has reached it.
fn host_meta(cx: &Context, request: &WebRequest) -> WebResponse {
    let is_host = |it: &&str| {
        it.bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b".-:[]".contains(&byte))
    };
    let Some(host) = request.header("Host").filter(is_host) else {
        return WebResponse::new(400).with_close(true);
    };
    let secure = if request.is_encrypted() || cx.settings().is_behind_tls_proxy {
        "s"
    } else {
        ""
    };
    let links = [
        (
            "urn:xmpp:alt-connections:websocket",
            format!("ws{secure}://{host}/xmpp-websocket"),
        ),
        (
            "urn:xmpp:alt-connections:xbosh",
            format!("http{secure}://{host}{PATH}"),
        ),
    ];
    let (media_type, body) = if request.path().ends_with(".json") {
        let links = links.map(|(rel, href)| serde_json::json!({"rel": rel, "href": href}));
        (
            "application/json",
            serde_json::json!({ "links": links }).to_string(),
        )
    } else {
        let links = links.map(|(rel, href)| format!("<Link rel='{rel}' href='{href}'/>"));
        (
            "application/xrd+xml",
            format!("<XRD xmlns='{NS_XRD}'>{}</XRD>", links.concat()),
        )
    };
    WebResponse::new(200)
        .with_header("Content-Type", media_type)
        .with_body(body)
}

const PATH: &str = "/http-bind";
const NS: &str = "http://jabber.org/protocol/httpbind";
const NS_XMPP: &str = "urn:xmpp:xbosh";
const NS_XRD: &str = "http://docs.oasis-open.org/ns/xri/xrd-1.0";
const UNKNOWN: &str = "item-not-found";
/// In seconds. It is under the minute after which proxies give up.
const MAX_WAIT: u64 = 45;
const INACTIVITY: Duration = Duration::from_secs(60);
/// A client has two at a time, and repeats those whose connections break.
const MAX_HELD: usize = 8;
const MAX_UNSENT: usize = 256 << 10;
/// Bodies up to this size are taken even when larger ones fill the room for all.
const SMALL_BODY: usize = 8 << 10;
const MAX_ARRIVING: usize = 64 << 20;
