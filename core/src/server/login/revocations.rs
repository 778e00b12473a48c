//! Keeping a login that began under an old password from ending in a session.

use std::collections::HashMap;

use crate::BareAddress;
use crate::Instant;
use crate::net::LinkId;
use crate::server::router::{Context, Parts as _};
use crate::stream::{Condition, StreamError};

/// The accounts whose credentials changed while logins may be under way.
#[derive(Default)]
struct Revocations(HashMap<BareAddress, Revocation>);

struct Revocation {
    /// Links are numbered in the order of their coming.
    before: LinkId,
    /// The link that made the change.
    except: Option<LinkId>,
    /// When the last of those logins has timed out.
    until: Instant,
}

/// Keeps the links that are open now from logging in as `account`.
pub(super) fn revoke_logins(cx: &mut Context, account: &BareAddress) {
    let rt = cx.rt();
    let (before, except, now) = (rt.outbox.new_id(), rt.cause, rt.now);
    let until = now + rt.settings.login_timeout;
    let all = &mut cx.state_mut::<Revocations>().0;
    all.retain(|_, it| it.until >= now);
    all.insert(
        account.clone(),
        Revocation {
            before,
            except,
            until,
        },
    );
}

/// A client that has the new password tries again.
pub(super) fn end_if_revoked(cx: &mut Context, id: LinkId, account: &BareAddress) {
    let revocation = cx.state::<Revocations>().and_then(|it| it.0.get(account));
    if revocation.is_some_and(|it| id < it.before && Some(id) != it.except) {
        let error = StreamError::new(Condition::Reset);
        cx.links()
            .fail(id, error.with_text("the account has changed"));
    }
}
