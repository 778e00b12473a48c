//! A publish-subscribe service, whose nodes have owners of their own.

use std::collections::HashMap;

use super::super::{Handled, is_own_user};
use super::node::Nodes;
use super::{FEATURES, describe, handle, list};
use crate::ext::disco::{Identity, Info, NS_INFO, NS_ITEMS, Query};
use crate::ext::pubsub::wire::Action;
use crate::ext::pubsub::{Affiliation, NS, NS_OWNER};
use crate::server::{Context, Declaration, Module, Request};
use crate::stanza::{AddressError, Condition};
use crate::{Address, BareAddress};

/// A publish-subscribe service (XEP-0060), at which the server's own users can create nodes. Add it
/// with [`Config::with_pubsub`](crate::server::Config::with_pubsub).
#[derive(Clone, Debug)]
pub struct PubSub(BareAddress);

/// The nodes of each service, without their payloads, from its first request on.
#[derive(Default)]
pub(super) struct Services(pub(super) HashMap<BareAddress, Nodes>);

impl PubSub {
    /// The service `name`, such as `pubsub.example.org`.
    pub fn new(name: impl AsRef<str>) -> Result<Self, AddressError> {
        Ok(Self(
            Address::from_parts(None, name.as_ref(), None)?.to_bare(),
        ))
    }

    /// The service's domain.
    pub fn name(&self) -> &BareAddress {
        &self.0
    }

    /// Call it in the service's turn, unless the nodes are in memory.
    async fn load(&self, cx: &mut Context) -> Handled {
        if Nodes::get(cx, &self.0).is_none() {
            let service = self.0.clone();
            let nodes = cx
                .read_with(self.0.as_str(), move |store| Nodes::load(store, &service))
                .await?;
            cx.state_mut::<Services>().0.insert(self.0.clone(), nodes);
        }
        Ok(())
    }
}

impl Module for PubSub {
    fn declare(&self, declaration: &mut Declaration<'_>) {
        [NS, NS_OWNER, NS_INFO, NS_ITEMS]
            .into_iter()
            .fold(declaration, Declaration::answer_for_domain);
    }

    /// So that the next user of its name inherits nothing. A node ends with its last owner.
    async fn remove_account(&self, cx: &mut Context, account: &BareAddress) {
        let _turn = cx.lock_address(&self.0).await;
        // The operator hears of each failure here.
        let _ = self.load(cx).await;
        let is_theirs = |it: &Address| it.bare_str() == account.as_str();
        let tied = Nodes::of(cx, &self.0).filter(|it| {
            it.roles
                .keys()
                .chain(&it.subscribers)
                .chain(&it.creator)
                .any(is_theirs)
        });
        for mut node in Vec::from_iter(tied.cloned()) {
            node.roles
                .retain(|it, role| !is_theirs(it) || *role == Affiliation::Outcast);
            node.subscribers.retain(|it| !is_theirs(it));
            node.creator.take_if(|it| is_theirs(it));
            let is_owned = node.owners().next().is_some();
            let _ = match is_owned {
                true => node.save(cx, &self.0, None).await,
                false => node.delete(cx, &self.0).await,
            };
        }
    }

    async fn handle_request(&self, cx: &mut Context, request: &Request) -> Handled {
        // Changes take turns, as they do at an account.
        let needs_turn = request.is_set() || Nodes::get(cx, &self.0).is_none();
        let _turn = if needs_turn {
            Some(cx.lock_address(&self.0).await)
        } else {
            None
        };
        self.load(cx).await?;
        let node = Query::of(request.iq()).map(|it| it.node().map(str::to_owned));
        match (request.iq().payload().map(|it| it.ns()), node) {
            (Some(NS | NS_OWNER), _) => handle(cx, request).await?,
            (_, None) => return Err(Condition::BadRequest.into()),
            (Some(NS_ITEMS), Some(node)) => {
                let items = list(cx, request, node.as_deref())?;
                request.answer(cx, items);
            }
            (_, Some(Some(node))) => {
                let info = describe(cx, request, &node)?;
                request.answer(cx, info);
            }
            (_, Some(None)) => {
                let own = FEATURES
                    .into_iter()
                    .filter(|it| !NEED_PRESENCE.contains(it))
                    .chain(["publisher-affiliation"]);
                let info = Info::new().with_identity(
                    Identity::new("pubsub", "service").with_name("Publish-subscribe"),
                );
                request.answer(
                    cx,
                    info.with_features([NS, NS_INFO, NS_ITEMS])
                        .with_features(own.map(|it| format!("{NS}#{it}"))),
                );
            }
        }
        Ok(())
    }
}

pub(super) fn is_service(account: &Address) -> bool {
    account.local().is_none()
}

/// Whether the sender may do at a service what, at an account, only that account may.
pub(super) fn may_change(
    cx: &Context,
    request: &Request,
    name: Option<&str>,
    action: &Action,
) -> bool {
    let node = name.and_then(|name| Nodes::find(cx, &request.account, name));
    is_service(&request.account)
        && match (action, node.map(|it| it.roles.get(request.from.bare_str()))) {
            (Action::Create(_), _) | (_, None) => is_own_user(cx, &request.account, &request.from),
            (
                Action::Publish { .. } | Action::Retract { .. },
                Some(Some(Affiliation::Publisher)),
            ) => true,
            (_, Some(role)) => role == Some(&Affiliation::Owner),
        }
}

const NEED_PRESENCE: [&str; 4] = [
    "access-presence",
    "access-roster",
    "auto-subscribe",
    "filtered-notifications",
];
