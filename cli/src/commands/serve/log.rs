//! What the server says of its events. Strangers can cause most, so each kind has a limit.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use tercet::server::{Event, Limit};

use crate::terminal::note;

/// Dropping it says what was held back.
pub(super) struct Log {
    /// The limit on open files, if that is what limits the connections.
    descriptors: Option<usize>,
    topics: HashMap<String, Topic>,
}

/// The lines of one kind in one minute.
struct Topic {
    since: Instant,
    shown: usize,
    hidden: usize,
    last: String,
}

impl Log {
    pub(super) fn new(descriptors: Option<usize>) -> Self {
        let topics = HashMap::new();
        Self {
            descriptors,
            topics,
        }
    }

    pub(super) fn event(&mut self, event: &Event) {
        match event {
            Event::LoginFailed {
                peer, condition, ..
            } => {
                self.limited(
                    "logins",
                    600,
                    format!("refused a login from {peer}: {condition}"),
                );
            }
            Event::Registered(account) => note!("created the records of {account}"),
            Event::Unregistered(account) => note!("deleted the records of {account}"),
            Event::StoreFailed(error) => self.once(error.to_string()),
            Event::PeerFailed { remote, error, .. } => {
                self.limited("peers", 60, format!("cannot talk to {remote}: {error}"));
            }
            Event::LimitReached(Limit::Connections) if let Some(files) = self.descriptors => {
                self.once(format!(
                    "ran out of file descriptors, of which {files} are allowed: connections that \
                     have not logged in make way. Raise the limit on open files"
                ));
            }
            Event::LimitReached(limit) => self.once(format!("reached the limit on {limit}")),
            Event::Missed(count) => {
                self.limited("missed", 1, format!("{count} events were not logged"));
            }
            _ => {}
        }
    }

    /// Ends the minutes that are over.
    pub(super) fn tick(&mut self) {
        self.topics
            .retain(|_, topic| topic.since.elapsed() < MINUTE);
    }

    /// The same line comes once a minute.
    fn once(&mut self, line: String) {
        match self.topics.len() < MAX_TOPICS || self.topics.contains_key(&line) {
            true => self.limited(&line.clone(), 1, line),
            false => self.limited("others", 1, line),
        }
    }

    fn limited(&mut self, topic: &str, most: usize, line: String) {
        let topic = self.topics.entry(topic.into()).or_insert_with(|| Topic {
            since: Instant::now(),
            shown: 0,
            hidden: 0,
            last: String::new(),
        });
        if topic.shown < most {
            topic.shown += 1;
            note!("{line}");
        } else {
            (topic.hidden, topic.last) = (topic.hidden + 1, line);
        }
    }
}

impl Drop for Topic {
    fn drop(&mut self) {
        if self.hidden > 0 {
            note!("{} more like this: {}", self.hidden, self.last);
        }
    }
}

const MINUTE: Duration = Duration::from_secs(60);
const MAX_TOPICS: usize = 32;
