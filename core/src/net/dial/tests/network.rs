use std::time::Duration;

use crate::Instant;
use crate::Rng;
use crate::net::dial::error;
use crate::net::*;

/// A network on a virtual clock. It logs each output after the time in milliseconds.
#[derive(Default)]
pub(super) struct Net {
    /// A name without an answer hangs.
    pub(super) srv: Vec<(&'static str, Option<Result<Answer, LinkError>>)>,
    /// These SRV answers take so long.
    pub(super) delays: Vec<(&'static str, Duration)>,
    late: Vec<(Duration, QueryId, Result<Answer, LinkError>)>,
    hosts: Vec<(String, std::net::IpAddr, Port)>,
    /// The URL, the status, and the body or location. Any other URL has a bad certificate.
    pages: Vec<(&'static str, u16, String)>,
    links: Vec<(LinkId, String, Port)>,
    pub(super) log: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Port {
    Works,
    Refuses,
    Silent,
    StallsInHandshake,
    BadCertificate,
    /// The caller rejects the link.
    Useless,
}

impl Net {
    pub(super) fn srv(mut self, name: &'static str, targets: &[(u16, &str)]) -> Self {
        let records = targets
            .iter()
            .map(|(priority, host)| SrvRecord::new(*priority, 0, 7, host));
        self.srv
            .push((name, Some(Ok(Answer::Srv(records.collect())))));
        self
    }

    pub(super) fn host(mut self, name: &str, address: &str, port: Port) -> Self {
        self.hosts
            .push((name.into(), address.parse().unwrap(), port));
        self
    }

    pub(super) fn page(mut self, url: &'static str, status: u16, text: &str) -> Self {
        self.pages.push((url, status, text.into()));
        self
    }

    pub(super) fn lines(&self, verbs: &[&str]) -> Vec<String> {
        let has_verb = |line: &&String| verbs.contains(&line.split(' ').nth(1).unwrap());
        self.log.iter().filter(has_verb).cloned().collect()
    }

    pub(super) fn dial(&mut self, destination: Destination) -> Result<Dialed, DialError> {
        let (start, mut outbox) = (Instant::now(), Outbox::default());
        let mut dialer = Dialer::start(
            start,
            destination,
            &mut Rng::from_seed([1; 32]),
            &mut outbox,
        );
        let (mut now, mut result) = (start, None);
        self.links.clear();
        loop {
            if let Some(output) = outbox.pop() {
                let line = self.carry_out(output, &mut |input| {
                    result = dialer
                        .handle_input(now, input, &mut outbox)
                        .or(result.take());
                });
                self.log
                    .push(format!("{} {line}", (now - start).as_millis()));
                continue;
            }
            result = match result {
                Some(Ok(dialed)) if self.link(dialed.link()).1 == Port::Useless => dialer
                    .reject(now, error::timed_out("the stream"), &mut outbox)
                    .map(Err),
                Some(result) => return result,
                None => {
                    now = dialer.poll_timeout().expect("the dialer hangs");
                    let input = match self.late.pop_if(|late| start + late.0 < now) {
                        Some((delay, id, answer)) => {
                            now = start + delay;
                            Input::Resolved(id, answer)
                        }
                        None => Input::Wake,
                    };
                    dialer.handle_input(now, input, &mut outbox)
                }
            };
        }
    }

    pub(super) fn look_up_host_meta(&mut self, domain: &str) -> Result<Vec<Endpoint>, LinkError> {
        let now = Instant::now();
        let mut lookup = host_meta::Lookup::new(domain, now + Duration::from_secs(10));
        while !lookup.is_finished() {
            match lookup.poll_output() {
                Some(output) => {
                    drop(self.carry_out(output, &mut |it| lookup.handle_input(now, it)))
                }
                None => lookup.handle_input(lookup.poll_timeout().unwrap(), Input::Wake),
            }
        }
        lookup.poll_event().unwrap()
    }

    fn carry_out(&mut self, output: Output, answer: &mut dyn FnMut(Input<'_>)) -> String {
        let bad_certificate = LinkError::new(LinkErrorKind::Certificate, "bad certificate");
        match output {
            Output::Resolve(id, Query::Srv(name)) => {
                let delay = self.delays.iter().find(|(known, _)| *known == name);
                match self.srv.iter().find(|(known, _)| *known == name) {
                    Some((_, Some(result))) if let Some((_, delay)) = delay => {
                        self.late.push((*delay, id, result.clone()));
                    }
                    Some((_, Some(result))) => answer(Input::Resolved(id, result.clone())),
                    Some((_, None)) => {}
                    None => answer(Input::Resolved(id, Ok(Answer::Srv(Vec::new())))),
                }
                format!("resolve {name}")
            }
            Output::Resolve(id, Query::Addresses(name)) => {
                let found = self
                    .hosts
                    .iter()
                    .filter(|host| host.0 == name)
                    .map(|host| host.1);
                answer(Input::Resolved(id, Ok(Answer::Addresses(found.collect()))));
                format!("resolve {name}")
            }
            Output::Connect(id, address) => {
                let (name, port) = address.map_or(("supplied".into(), Port::Works), |address| {
                    let host = self.hosts.iter().find(|host| host.1 == address.ip());
                    (
                        address.to_string(),
                        host.map_or(Port::Refuses, |host| host.2),
                    )
                });
                let refused = LinkError::new(LinkErrorKind::Refused, "refused");
                match port {
                    Port::Silent => {}
                    Port::Refuses => answer(Input::Closed(id, Some(refused))),
                    _ => answer(Input::Connected(id)),
                }
                self.links.push((id, name.clone(), port));
                format!("connect {name}")
            }
            Output::Upgrade(id, upgrade) => {
                match self.link(id).1 {
                    Port::StallsInHandshake => {}
                    Port::BadCertificate => answer(Input::Closed(id, Some(bad_certificate))),
                    _ => answer(Input::Upgraded(id, Security::tls("TLS 1.3"))),
                }
                let tls = match upgrade.tls() {
                    Some(TlsRole::Connect(tls)) => {
                        format!("{} {}", tls.server_name(), tls.alpn().unwrap())
                    }
                    _ => "plain".into(),
                };
                match upgrade.carrier() {
                    Carrier::Stream => format!("upgrade {tls} stream"),
                    Carrier::Bosh(_) => format!("upgrade {tls} bosh"),
                    _ => format!("upgrade {tls} websocket"),
                }
            }
            Output::Abort(id) => format!("abort {}", self.link(id).0),
            Output::Http(id, HttpCommand::Start(request)) => {
                match self.pages.iter().find(|page| page.0 == request.url()) {
                    Some((_, NO_ANSWER, _)) => {}
                    Some((_, status, text)) => {
                        let headers = [("location".to_owned(), text.clone())];
                        answer(Input::Http(id, HttpEvent::Response(*status, &headers)));
                        for piece in text.as_bytes().chunks(100) {
                            answer(Input::Http(id, HttpEvent::Body(piece)));
                        }
                        answer(Input::Http(id, HttpEvent::Finished));
                    }
                    None => answer(Input::Http(id, HttpEvent::Failed(bad_certificate))),
                }
                format!("get {}", request.url())
            }
            other => format!("other {other:?}"),
        }
    }

    fn link(&self, id: LinkId) -> (&str, Port) {
        let (_, name, port) = self.links.iter().find(|link| link.0 == id).unwrap();
        (name, *port)
    }
}

/// The status of a page that never arrives.
pub(super) const NO_ANSWER: u16 = 0;
