//! Calling a server less and less often while it cannot be reached (RFC 6120, section 3.3).

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::{Federation, Route};
use crate::Instant;
use crate::Rng;
use crate::backoff::Backoff;

/// The routes whose last link failed, each with the time of its next call.
#[derive(Default)]
pub(super) struct Redials {
    by_route: BTreeMap<Route, (Backoff, Instant)>,
    by_time: BTreeSet<(Instant, Route)>,
}

impl Redials {
    pub(super) fn next_call(&self, route: &Route) -> Option<Instant> {
        self.by_route.get(route).map(|(_, at)| *at)
    }

    pub(super) fn note(&mut self, route: &Route, now: Instant, config: &Federation, rng: &mut Rng) {
        // A key is checked when its server has just called us, so that one is up.
        if route.is_for_keys {
            return;
        }
        let (backoff, at) = match self.forget(route) {
            Some(mut backoff) => {
                // What waits must still have time to get through.
                let longest = LONGEST_WAIT.min(config.timeout / 3);
                let wait = backoff.next((FIRST_WAIT, longest), rng);
                (backoff, now + wait)
            }
            // One failure is most often a link that had gone stale.
            None => (Backoff::default(), now),
        };
        if self.by_route.len() >= config.max_links
            && let Some((_, oldest)) = self.by_time.pop_first()
        {
            self.by_route.remove(&oldest);
        }
        self.by_route.insert(route.clone(), (backoff, at));
        self.by_time.insert((at, route.clone()));
    }

    pub(super) fn forget(&mut self, route: &Route) -> Option<Backoff> {
        let (route, (backoff, at)) = self.by_route.remove_entry(route)?;
        self.by_time.remove(&(at, route));
        Some(backoff)
    }
}

const FIRST_WAIT: Duration = Duration::from_secs(1);
const LONGEST_WAIT: Duration = Duration::from_secs(60);

#[cfg(test)]
mod tests {
    use super::*;
    use crate::server::federation::Pair;

    #[test]
    fn a_second_failure_waits_and_one_route_too_many_drops_the_soonest() {
        let [b, c, d] = ["b.test", "c.test", "d.test"].map(|remote| {
            let (local, remote) = ("a.test".parse().unwrap(), remote.parse().unwrap());
            Pair { local, remote }.route(false)
        });
        let (now, config) = (Instant::now(), Federation::new().with_max_links(2));
        let (mut redials, mut rng) = (Redials::default(), Rng::from_seed([0; 32]));
        for route in [&b, &c, &b, &d] {
            redials.note(route, now, &config, &mut rng);
        }
        assert!(redials.next_call(&b) > Some(now));
        assert_eq!(redials.next_call(&c), None);
        assert_eq!(redials.next_call(&d), Some(now));
        assert_eq!(redials.by_time.len(), 2);
    }
}
