//! Reads a fuzzer's input as a list of steps, one to a line, so that seeds can be written by hand.
//!
//! | A line that begins with | Is |
//! | --- | --- |
//! | `<` | a stanza from the peer |
//! | `?` | the same, made from the bytes that follow |
//! | `>` | a stanza from the application |
//! | `=` | the payload of a result for the oldest open request |
//! | `!` | an error for that request |
//! | `t` | a jump of the clock, by two to the power of the next byte's last digit, in seconds |
//! | `c`, `o`, `u` | a cut, an operation or a change of user, chosen by the next byte |

use std::time::Duration;

use tercet::Stanza;
use tercet::testing::arbitrary::Unstructured;
use tercet::xml::Element;

use super::reading::CLIENT;

pub(super) enum Step {
    Receive(Element),
    Submit(Stanza),
    Answer(Option<Element>),
    Refuse,
    Wait(Duration),
    Cut(u8),
    Operation(u8),
    User(u8),
}

pub(super) fn steps(data: &[u8]) -> impl Iterator<Item = Step> {
    data.split(|byte| *byte == b'\n').filter_map(step).take(64)
}

fn step(line: &[u8]) -> Option<Step> {
    let (verb, rest) = line.split_first()?;
    let choice = rest.first().map_or(0, |byte| byte.wrapping_sub(b'0'));
    let generated = || Unstructured::new(rest).arbitrary::<Stanza>().ok();
    Some(match verb {
        b'<' => Step::Receive(xml(line).filter(|it| Stanza::is_stanza(it, CLIENT))?),
        b'?' => Step::Receive(generated()?.into()),
        b'>' => Step::Submit(
            xml(rest)
                .and_then(|it| it.try_into().ok())
                .or_else(generated)?,
        ),
        b'=' => Step::Answer(xml(rest)),
        b'!' => Step::Refuse,
        b't' => Step::Wait(Duration::from_secs(1 << (choice % 10))),
        b'c' => Step::Cut(choice),
        b'o' => Step::Operation(choice),
        b'u' => Step::User(choice),
        _ => return None,
    })
}

pub(super) fn xml(bytes: &[u8]) -> Option<Element> {
    Element::parse_in(str::from_utf8(bytes).ok()?, CLIENT).ok()
}

/// `stanza` as it would stand in a stream of any namespace.
pub(super) fn written(stanza: &Element) -> Vec<u8> {
    let mut bytes = Vec::new();
    stanza.write(&mut bytes, CLIENT).unwrap();
    bytes
}

/// Holds each request to exactly one reply.
#[derive(Default)]
pub(super) struct Requests {
    /// For each request, whether its reply is still due, and whether it has come.
    all: Vec<(bool, bool)>,
}

impl Requests {
    /// Gives `stanza` an id of its own if it is a valid request, and says whether it is.
    pub(super) fn note(&mut self, stanza: &mut Element) -> bool {
        let is_request = matches!(stanza.clone().try_into(), Ok(Stanza::Iq(iq)) if iq.is_request());
        if is_request {
            stanza.set_attr("id", format!("request {}", self.all.len()));
            self.all.push((true, false));
        } else if Self::number(stanza).is_some() {
            stanza.set_attr("id", "other");
        }
        is_request
    }

    pub(super) fn see(&mut self, stanza: &Element) {
        let is_reply =
            stanza.name() == "iq" && matches!(stanza.attr("type"), Some("result" | "error"));
        if let Some((_, has_come)) = Self::number(stanza)
            .filter(|_| is_reply)
            .and_then(|it| self.all.get_mut(it))
        {
            assert!(
                !std::mem::replace(has_come, true),
                "a second reply: {stanza}"
            );
        }
    }

    /// The end of a session ends what was asked in it.
    pub(super) fn excuse(&mut self) {
        self.all.iter_mut().for_each(|(is_due, _)| *is_due = false);
    }

    pub(super) fn excuse_one(&mut self, request: &Element) {
        self.all[Self::number(request).unwrap()].0 = false;
    }

    pub(super) fn are_answered(&self) -> bool {
        !self.all.contains(&(true, false))
    }

    pub(super) fn assert_answered(&self) {
        assert_eq!(
            self.all
                .iter()
                .position(|request| *request == (true, false)),
            None,
            "no reply"
        );
    }

    fn number(stanza: &Element) -> Option<usize> {
        stanza.attr("id")?.strip_prefix("request ")?.parse().ok()
    }
}
