//! TLS, SASL and binding (RFC 6120, sections 4.3, 5 to 7 and 13.8).
//!
//! No check sends a wrong password, which could get an account locked.

use tercet::Address;
use tercet::sasl::{Condition, Mechanisms};
use tercet::xml::Element;

use super::super::login::{BIND, SASL, TLS, auth, sasl_condition};
use super::super::stream::Stream;
use super::super::subject::Subject;
use super::super::{Checked, Stop, demand, given, skip};
use super::{Check, is_marked, payload, stanza};

pub(super) const CHECKS: &[(&str, Check)] = &[
    ("stream-negotiation-restart", restarts),
    ("stream-negotiation-complete", incomplete),
    ("tls-support", tls),
    ("tls-mtn", tls_is_mandatory),
    ("tls-restart", tls_restart),
    ("sasl-support", sasl),
    ("sasl-mtn", sasl_is_mandatory),
    ("sasl-restart", sasl_restart),
    ("sasl-correlate", sasl_correlate),
    ("sasl-errors", sasl_errors),
    ("bind-support", bind),
    ("bind-mtn", bind_is_mandatory),
    ("bind-restart", no_restart_after_bind),
    ("bind-gen", generated_resources),
    ("security-mti-auth-scram", scram),
    ("security-mti-confidentiality", tls),
    ("security-mti-both-scram", |it| {
        given(tls(it)).and_then(|()| scram(it))
    }),
    ("security-mti-both-plain", |it| {
        given(tls(it)).and_then(|()| log_in_with(it, "PLAIN"))
    }),
];

fn has_new_id(stream: &Stream) -> Checked {
    let id = |index: usize| stream.headers[index].element().attr("id");
    let last = stream.headers.len().saturating_sub(1);
    demand!(
        last > 0 && id(last) != id(last - 1),
        "the restarted stream has the old id"
    );
    Ok(())
}

fn restarts(subject: &mut Subject) -> Checked {
    match tls_restart(subject) {
        Ok(()) | Err(Stop::Skipped(_)) => sasl_restart(subject),
        fault => fault,
    }
}

/// Sends the peer a message on a stream that is not ready for one, and sees that it is not passed on.
fn send_early(
    subject: &mut Subject,
    begin: fn(&mut Subject) -> Checked<Stream>,
) -> Checked<Stream> {
    subject.pair()?;
    let mut stream = begin(subject)?;
    subject.forget_exchange();
    let (mark, [_, peer]) = (stream.rng.token(), subject.pair()?);
    stream.send(&stanza("message", &peer.address, &mark));
    given(stream.finish())?;
    let is_delivered = given(peer.settle())?.iter().any(|it| is_marked(it, &mark));
    demand!(!is_delivered, "the message was delivered");
    Ok(stream)
}

fn incomplete(subject: &mut Subject) -> Checked {
    let stream = send_early(subject, |it| it.authenticated(&it.user.clone()))?;
    demand!(
        stream.error.as_deref() == Some("not-authorized"),
        "a stanza for someone else before binding did not end the stream with <not-authorized/>"
    );
    Ok(())
}

fn tls(subject: &mut Subject) -> Checked {
    let mut stream = subject.opened(&subject.user.clone())?;
    if stream.security.is_encrypted() {
        return Ok(());
    }
    demand!(stream.offers("starttls", TLS), "STARTTLS is not offered");
    stream.start_tls()
}

fn before_starttls(subject: &mut Subject) -> Checked<Stream> {
    let stream = subject.opened(&subject.user.clone())?;
    match (
        stream.security.is_encrypted(),
        stream.offers("starttls", TLS),
    ) {
        (true, _) => skip("this port has TLS from the start: give --server xmpp://"),
        (_, false) => skip("STARTTLS is not offered"),
        _ => Ok(stream),
    }
}

/// The beginning of a login that gives nothing away, with a mechanism that the server has.
fn harmless_auth(secured: &Stream) -> Checked<Element> {
    let offer = secured.sasl_offer();
    let mut names = offer.mechanisms().iter();
    match names.find(|it| it.starts_with("SCRAM-") && !it.ends_with("-PLUS")) {
        Some(scram) => Ok(auth(scram, b"")),
        None if offer.contains("PLAIN") => Ok(auth("PLAIN", b"")),
        None => skip("neither SCRAM nor PLAIN is offered"),
    }
}

fn tls_is_mandatory(subject: &mut Subject) -> Checked {
    let request = harmless_auth(&subject.secured(&subject.user.clone())?)?;
    subject.forget_exchange();
    let mut stream = before_starttls(subject)?;
    let starttls = stream.features.child("starttls", TLS);
    let is_required = starttls.is_some_and(|it| it.child("required", TLS).is_some());
    if !is_required && stream.features.children().count() > 1 {
        return skip("TLS is offered as voluntary");
    }
    stream.send(&request);
    let answer = stream.expect_or_end("a refusal", |it| it.ns() == SASL)?;
    demand!(
        answer.is_none_or(|it| it.name() == "failure"),
        "SASL began without TLS"
    );
    Ok(())
}

fn tls_restart(subject: &mut Subject) -> Checked {
    let mut stream = before_starttls(subject)?;
    given(stream.start_tls())?;
    stream.open(&subject.user)?;
    demand!(!stream.offers("starttls", TLS), "STARTTLS is offered again");
    has_new_id(&stream)
}

fn sasl(subject: &mut Subject) -> Checked {
    let user = subject.user.clone();
    subject
        .secured(&user)?
        .authenticate(&user, &subject.mechanisms)
}

fn sasl_is_mandatory(subject: &mut Subject) -> Checked {
    send_early(subject, |it| it.secured(&it.user.clone()))?;
    let mut stream = subject.secured(&subject.user.clone())?;
    subject.forget_exchange();
    let request = Element::new("iq", tercet::stanza::NS).with_attr("type", "set");
    stream.send(
        &request
            .with_attr("id", "early")
            .with_child(Element::new("bind", BIND)),
    );
    given(stream.finish())?;
    let is_bound = (stream.unclaimed.iter()).any(|it| it.attr("type") == Some("result"));
    demand!(!is_bound, "a resource was bound without authentication");
    Ok(())
}

fn sasl_restart(subject: &mut Subject) -> Checked {
    let user = subject.user.clone();
    let mut stream = subject.secured(&user)?;
    given(stream.authenticate(&user, &subject.mechanisms))?;
    stream.open(&user)?;
    has_new_id(&stream)
}

fn sasl_correlate(subject: &mut Subject) -> Checked {
    let (user, peer) = (subject.user.clone(), subject.peer.clone());
    let mut stream = subject.secured(&peer)?;
    if !stream.security.is_encrypted() {
        return skip("it is asked only of a stream with TLS");
    }
    let login = stream.authenticate(&user, &subject.mechanisms);
    let login = login.and_then(|()| stream.open(&peer));
    let login = login.and_then(|()| stream.bind(Some(&subject.resource())));
    if stream.rejection.is_some() || stream.has_ended() {
        return Ok(());
    }
    given(login)?;
    let (user, peer) = (&user.address, &peer.address);
    Err(Stop::Failed(format!(
        "{user} logged in on a stream from {peer}"
    )))
}

fn sasl_errors(subject: &mut Subject) -> Checked {
    let expect = |stream: &mut Stream, wanted: Condition| {
        let answer = stream.sasl_answer()?;
        let is_right = answer.name() == "failure" && sasl_condition(&answer) == Some(wanted);
        demand!(is_right, "expected a failure with <{}/>", wanted.name());
        Ok(())
    };
    let mut stream = subject.secured(&subject.user.clone())?;
    subject.forget_exchange();
    stream.send(&auth("X-TERCET-CONFORM", b""));
    expect(&mut stream, Condition::InvalidMechanism)?;
    // On the same stream: a server must allow two more tries (section 6.4.5).
    stream.send(&harmless_auth(&stream)?);
    if stream.sasl_answer()?.name() == "challenge" {
        stream.send(&Element::new("abort", SASL));
        expect(&mut stream, Condition::Aborted)?;
    }
    Ok(())
}

fn bind(subject: &mut Subject) -> Checked {
    let mut stream = subject.authenticated(&subject.user.clone())?;
    stream.bind(Some(&subject.resource()))
}

fn bind_is_mandatory(subject: &mut Subject) -> Checked {
    send_early(subject, |it| it.authenticated(&it.user.clone())).map(drop)
}

fn no_restart_after_bind(subject: &mut Subject) -> Checked {
    let mut stream = subject.session(&subject.user.clone())?;
    stream
        .ask("get", Some(subject.domain()), payload())
        .map(drop)
}

fn generated_resources(subject: &mut Subject) -> Checked {
    let mut bind = || {
        let mut stream = subject.authenticated(&subject.user.clone())?;
        subject.forget_exchange();
        stream.bind(None)?;
        Ok((Address::new(&stream.address).ok(), stream))
    };
    let (first, second) = (bind()?, bind()?);
    demand!(
        first.0 != second.0,
        "two sessions were given the same resource"
    );
    Ok(())
}

fn scram(subject: &mut Subject) -> Checked {
    log_in_with(subject, "SCRAM-SHA-1")?;
    log_in_with(subject, "SCRAM-SHA-1-PLUS")
}

fn log_in_with(subject: &mut Subject, name: &str) -> Checked {
    let user = subject.user.clone();
    subject.forget_exchange();
    let mut stream = subject.secured(&user)?;
    if !stream.sasl_offer().contains(name) {
        return skip(&format!(
            "{name} is not offered, which is the operator's choice"
        ));
    }
    let mechanisms = match name.ends_with("-PLUS") {
        true => Mechanisms::default(),
        false => Mechanisms::default().without_channel_binding(),
    };
    stream.authenticate(&user, &mechanisms.only([name]))
}
