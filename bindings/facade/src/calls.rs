use tercet::dispatch::Session;
use tercet::ext::call::{
    self, Accept, AddCandidate, Answer, Call, Calls, Candidate, Ending, FetchIceServers, HangUp,
    Start,
};
use tercet::{Address, Event, Secret};

use crate::{Error, Facade, Value};

topic!("Calls", Everywhere, translate);

choice!(CallEnding: "hung-up", "declined", "unanswered", "taken-elsewhere", "failed");

records! {
    /// A STUN or TURN server.
    Data IceServer {
        /// Its URL.
        url: String,
        /// The user name for TURN.
        username: Option<String>,
        /// The password.
        credential: Option<Secret>,
    }
    /// Someone calls.
    Event IncomingCall {
        /// The call's name in commands.
        call: String,
        /// Their device.
        caller: Address,
        /// Whether they ask for video.
        video: bool,
    }
    /// Our call is answered.
    Event CallAnswered {
        /// Which.
        call: String,
        /// The answer, for WebRTC.
        sdp: Secret,
    }
    /// The other side of a call has another ICE candidate.
    Event CallCandidate {
        /// Which call.
        call: String,
        /// The media section.
        mid: String,
        /// The line, from `candidate:` on.
        candidate: Secret,
    }
    /// A call is over, or rings no more.
    Event CallEnded {
        /// Which.
        call: String,
        /// How.
        ending: CallEnding,
    }
}

commands! {
    /// The servers that WebRTC should use.
    Online ice_servers[session]() -> Vec<IceServer> {
        let describe = |it: &call::IceServer| IceServer { url: it.url().into(), username: it.username().map(Into::into), credential: it.credential().cloned() };
        session.run(FetchIceServers).await?.iter().map(describe).collect()
    }
    /// Rings an account's devices with an SDP offer, and gives the call's name.
    Online start_call[session](to: Address, offer: String) -> String {
        name(&session.run(Start::new(to, offer)).await?)
    }
    /// Takes a call on this device, and gives the caller's SDP offer.
    Online accept_call[session](call: String) -> String {
        let call = find(session, &call)?;
        session.run(Accept::new(&call)).await?
    }
    /// Sends our SDP answer to that.
    Online answer_call[session](call: String, answer: String) -> () {
        let call = find(session, &call)?;
        session.run(Answer::new(&call, answer)).await?;
    }
    /// Sends an ICE candidate of ours.
    Online add_candidate[session](call: String, mid: String, candidate: String) -> () {
        let call = find(session, &call)?;
        session.run(AddCandidate::new(&call, Candidate::new(mid, candidate))).await?;
    }
    /// Ends or declines a call, unless it is over.
    Offline hang_up[session](call: String) -> () {
        if let Ok(call) = find(session, &call) {
            session.run(HangUp::new(&call)).await?;
        }
    }
}

/// Anyone can copy an id.
fn name(call: &Call) -> String {
    format!("{} {}", call.peer().bare_str(), call.id())
}

fn find(session: &mut Session, wanted: &str) -> Result<Call, Error> {
    let call = session.with_extension(|calls: &mut Calls, _| {
        calls.iter().find(|it| name(it) == wanted).cloned()
    })?;
    Ok(call.ok_or(call::Error::Ended)?)
}

fn translate(_: &mut Facade, event: &Event) -> Option<Value> {
    Some(match event.get()? {
        call::Event::Incoming(call) => IncomingCall {
            call: name(call),
            caller: call.peer().clone(),
            video: call.has_video(),
        }
        .into(),
        call::Event::Answered { call, sdp, .. } => CallAnswered {
            call: name(call),
            sdp: sdp.as_str().into(),
        }
        .into(),
        call::Event::Candidate {
            call, candidate, ..
        } => CallCandidate {
            call: name(call),
            mid: candidate.mid().into(),
            candidate: candidate.line().into(),
        }
        .into(),
        call::Event::Ended { call, ending, .. } => {
            let ending = CallEnding(match ending {
                Ending::Declined => "declined",
                Ending::Unanswered => "unanswered",
                Ending::TakenElsewhere => "taken-elsewhere",
                Ending::Failed(_) => "failed",
                _ => "hung-up",
            });
            CallEnded {
                call: name(call),
                ending,
            }
            .into()
        }
        _ => return None,
    })
}

impl From<call::Error> for Error {
    fn from(error: call::Error) -> Self {
        match error {
            call::Error::Session(error) => error.into(),
            _ => Self::invalid(error),
        }
    }
}
