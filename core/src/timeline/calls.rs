//! Calls as entries, from the messages of XEP-0353.

use std::time::Duration;

use super::EntryKind;
use super::fact::Kind;
use super::folded::Folded;
use crate::xml::ElementRef;

pub(super) const NS: &str = "urn:xmpp:jingle-message:0";

/// What came of a call.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum CallOutcome {
    /// Nobody has taken it. Unless it is still ringing, it was missed.
    Unanswered,
    /// It was turned down.
    Declined,
    /// It was taken, on any device.
    Answered,
}

pub(super) fn purpose<'a>(
    step: ElementRef<'_>,
    id: Option<&'a str>,
) -> Option<(Kind, Option<&'a str>)> {
    let mut media = step.children().filter_map(|it| it.attr("media")).peekable();
    let id = id?;
    let kind = match step.name() {
        "propose" => {
            // Files are proposed in the same way.
            media.peek()?;
            let has_video = media.any(|it| it == "video");
            return Some((
                if has_video {
                    Kind::VideoCall
                } else {
                    Kind::Call
                },
                None,
            ));
        }
        "proceed" => Kind::CallAnswer,
        // Of two calls that crossed, the one that gave way was not missed.
        "retract" if step.child("tie-break", NS).is_some() => Kind::CallRefusal,
        "reject" => Kind::CallRefusal,
        "retract" | "finish" => Kind::CallEnd,
        _ => return None,
    };
    Some((kind, Some(id)))
}

pub(super) fn kind_of(call: &Folded) -> EntryKind {
    let first = |kind| call.amendments(kind).next().map(|it| it.time.micros);
    let span = first(Kind::CallAnswer).zip(first(Kind::CallEnd));
    EntryKind::Call {
        has_video: call.head.kind == Kind::VideoCall,
        outcome: match (first(Kind::CallAnswer), first(Kind::CallRefusal)) {
            (Some(_), _) => CallOutcome::Answered,
            (None, Some(_)) => CallOutcome::Declined,
            (None, None) => CallOutcome::Unanswered,
        },
        duration: span.map(|(from, to)| Duration::from_micros((to - from).max(0).cast_unsigned())),
    }
}
