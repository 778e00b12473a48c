//! Calls: ringing on every device (XEP-0353), and the signalling of RTP, ICE and DTLS (XEP-0167,
//! XEP-0176, XEP-0320). It speaks SDP, and a WebRTC stack of your choice carries the media.
//!
//! ```
//! use tercet::dispatch::Session;
//! use tercet::ext::call::{Accept, Answer, Call, Error, Event, Start};
//! use tercet::BareAddress;
//!
//! /// Your WebRTC stack.
//! trait Media: Send {
//!     fn offer(&mut self) -> String;
//!     fn answer(&mut self, offer: &str) -> String;
//!     fn take_answer(&mut self, answer: &str);
//!     fn add_candidate(&mut self, mid: &str, candidate: &str);
//! }
//!
//! async fn call(session: &mut Session, media: &mut impl Media, kit: BareAddress) -> Result<Call, Error> {
//!     session.run(Start::new(kit, media.offer())).await
//! }
//!
//! async fn follow(session: &mut Session, media: &mut impl Media, event: &Event) -> Result<(), Error> {
//!     match event {
//!         Event::Incoming(call) => {
//!             let offer = session.run(Accept::new(call)).await?;
//!             session.run(Answer::new(call, media.answer(&offer))).await?;
//!         }
//!         Event::Answered { sdp, .. } => media.take_answer(sdp),
//!         Event::Candidate { candidate, .. } => media.add_candidate(candidate.mid(), candidate.line()),
//!         _ => {}
//!     }
//!     Ok(())
//! }
//! ```

mod calls;
mod candidate;
mod from_sdp;
mod ice_servers;
mod live;
mod operations;
mod ringing;
mod to_sdp;

pub use calls::Calls;
pub use candidate::Candidate;
pub use from_sdp::from_sdp;
pub use ice_servers::{FetchIceServers, IceServer};
pub use operations::{Accept, AddCandidate, Answer, HangUp, Start};
pub use to_sdp::to_sdp;

use super::jingle;
use crate::dispatch;
use crate::stanza::{Address, PayloadError};

/// The namespace of RTP sessions.
pub const NS: &str = "urn:xmpp:jingle:apps:rtp:1";
/// The namespace of the messages that ring.
pub const NS_MESSAGE: &str = "urn:xmpp:jingle-message:0";
const NS_INFO: &str = "urn:xmpp:jingle:apps:rtp:info:1";
const NS_ICE: &str = "urn:xmpp:jingle:transports:ice-udp:1";
const NS_DTLS: &str = "urn:xmpp:jingle:apps:dtls:0";
const NS_FEEDBACK: &str = "urn:xmpp:jingle:apps:rtp:rtcp-fb:0";
const NS_HEADER: &str = "urn:xmpp:jingle:apps:rtp:rtp-hdrext:0";
const NS_SOURCE: &str = "urn:xmpp:jingle:apps:rtp:ssma:0";
const NS_GROUP: &str = "urn:xmpp:jingle:apps:grouping:0";

/// Names one call.
#[derive(Clone, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct Call {
    own: Address,
    peer: Address,
    id: String,
    is_outgoing: bool,
    has_video: bool,
}

impl Call {
    /// The device that calls us, or the address that we have called.
    pub fn peer(&self) -> &Address {
        &self.peer
    }

    /// The id that its caller gave it.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Whether we are the caller.
    pub fn is_outgoing(&self) -> bool {
        self.is_outgoing
    }

    /// Whether video was asked for.
    pub fn has_video(&self) -> bool {
        self.has_video
    }
}

/// News from [`Calls`]. Each call that was started or reported gets exactly one `Ended`.
#[derive(Clone)]
#[non_exhaustive]
pub enum Event {
    /// Someone calls. Run [`Accept`] or [`HangUp`], or leave it to another device.
    Incoming(Call),
    /// A device of the one whom we call is ringing.
    Ringing(Call),
    /// Our call is answered.
    #[non_exhaustive]
    Answered {
        /// The call.
        call: Call,
        /// The answer, for the WebRTC stack.
        sdp: String,
    },
    /// The other side has found another way to reach it. None comes before both descriptions are set.
    #[non_exhaustive]
    Candidate {
        /// The call.
        call: Call,
        /// The candidate.
        candidate: Candidate,
    },
    /// The call is over: stop ringing, or stop the media.
    #[non_exhaustive]
    Ended {
        /// The call.
        call: Call,
        /// How.
        ending: Ending,
    },
}

/// SDP has the password for ICE, and addresses.
impl std::fmt::Debug for Event {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Incoming(call) => write!(f, "Incoming({call:?})"),
            Self::Ringing(call) => write!(f, "Ringing({call:?})"),
            Self::Answered { call, .. } => write!(f, "Answered({call:?})"),
            Self::Candidate { call, .. } => write!(f, "Candidate({call:?})"),
            Self::Ended { call, ending } => write!(f, "Ended({call:?}, {ending:?})"),
        }
    }
}

/// How a call has ended.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Ending {
    /// We have hung up, or declined it.
    HungUp,
    /// The other side has hung up after answering.
    HungUpByPeer,
    /// The one whom we called has declined it, or is busy.
    Declined,
    /// Nobody answered before the caller gave up.
    Unanswered,
    /// Another device of ours has answered or declined it.
    TakenElsewhere,
    /// Another call with the same account takes its place, as when both call at once.
    Superseded,
    /// It could not be set up, or has broken off.
    Failed(jingle::Error),
}

/// Why something could not be done in a call.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The call has ended. [`Event::Ended`] says how.
    #[error("the call is over")]
    Ended,
    /// The call is not at the point for that, or there is one with this account already.
    #[error("that is not possible at this point of the call")]
    OutOfOrder,
    /// The application's SDP cannot be read, or has what Jingle cannot say.
    #[error("the SDP cannot be used: {0}")]
    Sdp(PayloadError),
    /// A request failed, as in any operation.
    #[error(transparent)]
    Session(#[from] dispatch::Error),
}
