//! Automatic trust management (XEP-0450).

use std::collections::VecDeque;
use std::time::SystemTime;

use super::records::Records;
use super::{Audience, Keyring, millis};
use crate::omemo::payload::trust_message;
use crate::omemo::trust::{Decision, MAX_HELD, Statement};
use crate::omemo::{Error, Fingerprint, Trust, TrustChange, Verdicts};
use crate::stanza::MessageKind;
use crate::xml::ElementRef;
use crate::{BareAddress, Message};

/// A trust message still to be encrypted, and the authenticated keys that may read it.
#[derive(Clone, Debug)]
pub(crate) struct Notice {
    pub(crate) owner: BareAddress,
    pub(crate) message: Message,
    pub(crate) audience: Audience,
}

impl Keyring {
    /// Records the user's decisions on this device alone. Returns what else changed, now that the
    /// trust messages of the newly authenticated keys count.
    pub fn decide(
        &mut self,
        verdicts: &Verdicts,
        now: SystemTime,
    ) -> Result<Vec<TrustChange>, Error> {
        let mut records = self.begin()?;
        let this = records.identity()?.fingerprint.ids();
        let mut released = VecDeque::new();
        records.change_contact(verdicts.owner(), |contact| {
            for &(id, is_trusted) in verdicts.keys.iter().filter(|it| !this.contains(&it.0)) {
                let (key, at) = (contact.key(id), millis(now));
                contact.decisions.record(Decision {
                    key,
                    is_trusted,
                    at,
                    is_ours: true,
                });
                let held = contact
                    .decisions
                    .release(key)
                    .into_iter()
                    .filter(|_| is_trusted);
                released.extend(held.map(|statement| (verdicts.owner().clone(), statement)));
            }
        })?;
        let changes = self.apply(&mut records, released)?;
        records.commit()?;
        Ok(changes)
    }

    /// The trust messages that pass on decisions just made here.
    pub(crate) fn notices(&self, verdicts: &Verdicts) -> Result<Vec<Notice>, Error> {
        let devices = self.devices(verdicts.owner())?;
        let mut records = self.begin()?;
        let is_own = *verdicts.owner() == self.account;
        let verdicts = &verdicts.clone().matched_with(&devices);
        // Contacts hear only of our own keys; our own devices hear of everyone's.
        let accounts = if is_own {
            records.contacts()?
        } else {
            vec![self.account.clone()]
        };
        let mut known = Vec::new();
        for account in accounts {
            let contact = records.contact(&account)?;
            let keys = contact.decisions.ids().map(|id| contact.key(id));
            known.push(keys.fold(Verdicts::new(account), |all, key| {
                let trust = contact.decisions.trust(key, self.policy);
                all.with(key, trust == Trust::Authenticated)
            }));
        }
        known.retain(|known| !known.keys.is_empty());

        let mut notices = Vec::new();
        let mut notify = |owner: &BareAddress, keys: Vec<Fingerprint>, content: &[Verdicts]| {
            if !keys.is_empty() {
                notices.extend(content.chunks(OWNERS_PER_MESSAGE).map(|content| {
                    Notice {
                        owner: owner.clone(),
                        message: Message::new(MessageKind::Chat)
                            .with_recipient(owner)
                            .with_child(trust_message::write(content)),
                        audience: Audience::Keys(owner.clone(), keys.clone()),
                    }
                }));
            }
        };
        let this = records.identity()?.fingerprint;
        let new: Vec<_> = verdicts.trusted().filter(|key| *key != this).collect();
        for known in &known {
            let is_new = |key: &_| known.owner() == verdicts.owner() && new.contains(key);
            let old = known.trusted().filter(|key| !is_new(key));
            notify(known.owner(), old.collect(), std::slice::from_ref(verdicts));
        }
        notify(verdicts.owner(), new, &known);
        Ok(notices)
    }

    /// Acts on a trust message, or keeps it until its author is authenticated.
    pub(super) fn obey(
        &self,
        records: &mut Records<'_>,
        (author, by): (&BareAddress, Fingerprint),
        element: ElementRef<'_>,
        at: u64,
    ) -> Result<Vec<TrustChange>, Error> {
        let is_ours = *author == self.account;
        let own_ids = by.ids();
        // A contact speaks for its own keys only, and no key for itself.
        let statements = trust_message::read(element, MAX_IDS)
            .filter(|verdicts| is_ours || verdicts.owner() == author)
            .flat_map(|verdicts| {
                let owner = verdicts.owner().clone();
                (verdicts.keys.into_iter()).map(move |(key, is_trusted)| Statement {
                    by,
                    owner: owner.clone(),
                    decision: Decision {
                        key,
                        is_trusted,
                        at,
                        is_ours,
                    },
                })
            })
            .filter(|statement| !own_ids.contains(&statement.decision.key))
            .take(MAX_HELD);
        match records.contact(author)?.decisions.trust(by, self.policy) {
            Trust::Authenticated => {
                return self.apply(records, statements.map(|it| (author.clone(), it)).collect());
            }
            Trust::Distrusted => {}
            Trust::Automatic | Trust::Undecided => {
                records.change_contact(author, |it| {
                    statements.for_each(|held| it.decisions.hold(held))
                })?;
            }
        }
        Ok(Vec::new())
    }

    /// Works through statements and their authors, and those that they in turn release.
    fn apply(
        &self,
        records: &mut Records<'_>,
        mut queue: VecDeque<(BareAddress, Statement)>,
    ) -> Result<Vec<TrustChange>, Error> {
        let this = records.identity()?.fingerprint.ids();
        let mut changes = Vec::new();
        while let Some((
            author,
            Statement {
                by,
                owner,
                decision,
            },
        )) = queue.pop_front()
        {
            // An earlier statement in the queue may have distrusted this one's author.
            let author_trust = records.contact(&author)?.decisions.trust(by, self.policy);
            if this.contains(&decision.key) || author_trust != Trust::Authenticated {
                continue;
            }
            records.change_contact(&owner, |contact| {
                let key = contact.key(decision.key);
                let decision = Decision { key, ..decision };
                if !contact.decisions.admits(&decision) || !contact.decisions.record(decision) {
                    return;
                }
                let held = contact.decisions.release(decision.key);
                queue.extend(held.into_iter().map(|statement| (owner.clone(), statement)));
                changes.push(TrustChange {
                    owner: owner.clone(),
                    fingerprint: decision.key,
                    trust: contact.decisions.trust(decision.key, self.policy),
                });
            })?;
        }
        Ok(changes)
    }
}

/// Keeps a message to a new device well under the servers' size limits.
const OWNERS_PER_MESSAGE: usize = 16;
/// We write three for each key.
const MAX_IDS: usize = 3 * MAX_HELD;
