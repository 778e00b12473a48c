use super::{Blocking, Blocklist, Change, NS};
use crate::dispatch::{Context, Error, Operation, Session};
use crate::ext::is_unsupported;
use crate::stanza::{Address, Iq};
use crate::xml::Element;

/// Gives the blocklist. From then on [`Blocking`] keeps it current, across sessions too.
#[derive(Clone, Copy, Debug, Default)]
pub struct Fetch;

impl Operation for Fetch {
    type Output = Blocklist;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Blocklist, Error> {
        let current = |cx: &mut Context| cx.extension::<Blocking>()?.current().cloned();
        if let Some(list) = session.with(current) {
            return Ok(list);
        }
        let list: Blocklist = request(session, Iq::new_get(Blocklist::new()))
            .await?
            .require()?;
        let _ = session.with_extension(|blocking: &mut Blocking, cx| blocking.replace(cx, &list));
        Ok(list)
    }
}

/// Blocks devices, accounts or whole domains.
#[derive(Clone, Debug)]
pub struct Block(Vec<Address>);

impl Block {
    /// Blocks `addresses`.
    pub fn new(addresses: impl IntoIterator<Item = impl Into<Address>>) -> Self {
        Self(addresses.into_iter().map(Into::into).collect())
    }
}

impl Operation for Block {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        change(session, Change::Block(self.0)).await
    }
}

/// Takes entries off the blocklist.
#[derive(Clone, Debug)]
pub struct Unblock(Change);

impl Unblock {
    /// Unblocks `addresses`. With none, it does nothing.
    pub fn new(addresses: impl IntoIterator<Item = impl Into<Address>>) -> Self {
        Self(Change::Unblock(
            addresses.into_iter().map(Into::into).collect(),
        ))
    }

    /// Unblocks everyone.
    pub fn all() -> Self {
        Self(Change::UnblockAll)
    }
}

impl Operation for Unblock {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        change(session, self.0).await
    }
}

pub(super) async fn change(session: &mut Session, change: Change) -> Result<(), Error> {
    // On the wire, unblocking nobody would unblock everyone.
    if matches!(&change, Change::Block(none) | Change::Unblock(none) if none.is_empty()) {
        return Ok(());
    }
    apply(session, change.clone().into(), change).await
}

/// Blocks one address, with `detail` inside its item.
pub(super) async fn block_with(
    session: &mut Session,
    address: Address,
    detail: Element,
) -> Result<(), Error> {
    let item = Element::new("item", NS).with_attr("jid", &address);
    let block = Element::new("block", NS).with_child(item.with_child(detail));
    apply(session, block, Change::Block(vec![address])).await
}

async fn apply(session: &mut Session, payload: Element, change: Change) -> Result<(), Error> {
    request(session, Iq::new_set(payload)).await?;
    let _ = session.with_extension(|blocking: &mut Blocking, cx| blocking.apply(cx, &change));
    Ok(())
}

async fn request(session: &mut Session, iq: Iq) -> Result<Iq, Error> {
    match session.request(iq).await {
        Err(error) if is_unsupported(&error) => Err(Error::Unsupported(NS)),
        reply => reply,
    }
}
