//! The transport of last resort (XEP-0261).

use std::num::NonZero;

use super::streams::PATIENCE;
use super::{Connecting, Error, NS_IN_BAND as NS, Role, Signals, Transport};
use crate::dispatch::{self, Session, race};
use crate::ext::bytestream::in_band::{self, BLOCK_SIZE};
use crate::ext::bytestream::{self, Route, Stream};
use crate::stanza::Read;
use crate::xml::Element;

pub(super) struct InBand;

impl Transport for InBand {
    fn namespace(&self) -> &'static str {
        NS
    }

    fn connect<'a>(&'a self, session: &'a mut Session, signals: &'a mut Signals) -> Connecting<'a> {
        Box::pin(connect(session, signals))
    }
}

async fn connect(session: &mut Session, signals: &mut Signals) -> Result<Stream, Error> {
    signals.route = Route::InBand;
    let (id, size): (String, NonZero<u16>) = match signals.offered() {
        Some(theirs) => (theirs.required("sid")?, theirs.required("block-size")?),
        None => (session.with(|cx| cx.rng().token()), BLOCK_SIZE),
    };
    let own = Element::new("transport", NS)
        .with_attr("block-size", size.to_string())
        .with_attr("sid", &id);
    let (parties, dialog) = (signals.parties(id), signals.dialog().clone());
    let expected =
        (dialog.role() == Role::Responder).then(|| bytestream::expect(session, parties.clone()));
    let theirs = signals.exchange(session, own).await?;
    let opening = async {
        let Some(expected) = expected else {
            let size = theirs
                .optional("block-size")?
                .map_or(size, |it| size.min(it));
            return match in_band::open(session, &parties, size).await {
                Err(dispatch::Error::Refused(_)) => Err(Error::Unreachable),
                outcome => Ok(outcome?),
            };
        };
        let offer = session.timeout(PATIENCE, expected?).await??;
        Ok(offer
            .accept(session)
            .await
            .map_err(|_| Error::Unreachable)?
            .0)
    };
    race(opening, async { Err(dialog.ended().await) }).await
}
