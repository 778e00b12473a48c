use std::fmt;
use std::sync::Arc;

use crate::net::LinkId;
use crate::stanza::redact;
use crate::xml::Element;

/// Which way an element went.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub enum Direction {
    /// From the peer to us.
    Received,
    /// From us to the peer.
    Sent,
}

/// Shows traffic, with secrets hidden, to the log and to the application's callback.
#[derive(Clone, Default)]
pub(crate) struct Observer(Option<Arc<Callback>>);

type Callback = dyn Fn(Direction, &Element) + Send + Sync;

impl Observer {
    pub(crate) fn new(callback: impl Fn(Direction, &Element) + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(callback)))
    }

    #[inline]
    pub(super) fn is_watching(&self) -> bool {
        self.0.is_some() || tracing::enabled!(target: TARGET, tracing::Level::TRACE)
    }

    #[inline]
    pub(super) fn see(&self, link: LinkId, direction: Direction, element: &Element) {
        if self.is_watching() {
            self.show(link, direction, element);
        }
    }

    #[cold]
    fn show(&self, link: LinkId, direction: Direction, element: &Element) {
        let shown = redact(element.view());
        // `Debug` escapes the control characters that XML allows.
        tracing::trace!(target: TARGET, link = u64::from(link), ?direction, xml = ?shown.to_string());
        if let Some(callback) = &self.0 {
            callback(direction, &shown);
        }
    }
}

impl fmt::Debug for Observer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Observer(..)")
    }
}

const TARGET: &str = "tercet::xml";
