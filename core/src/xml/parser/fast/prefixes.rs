//! The fast path's prefixes: only those that the element itself declares, and only a few.

use super::Stop;
use crate::xml::Limits;
use crate::xml::tree::{Slot, Span};

/// Made at an element's first prefix. Namespaces are in the text buffer, and names on the wire.
#[derive(Default)]
pub(super) struct Prefixes {
    /// Those in force, innermost last.
    declarations: Vec<Declaration>,
    /// The current tag's names, which a later attribute may still declare.
    uses: Vec<Use>,
    /// No less than the other path counts against the limit on bytes.
    expansion: usize,
}

struct Declaration {
    depth: usize,
    prefix: Span,
    ns: Span,
}

struct Use {
    slot: usize,
    prefix: Span,
    local: Span,
}

impl Prefixes {
    /// Notes `xmlns:prefix`. [`bind`](Self::bind) follows, once the value is read.
    pub(super) fn declare(&mut self, raw: &[u8], prefix: Span, depth: usize) -> Result<(), Stop> {
        if is_reserved(raw, prefix) || self.declarations.len() >= MOST_DECLARATIONS {
            return Err(Stop::Declined);
        }
        let ns = Span::EMPTY;
        self.declarations.push(Declaration { depth, prefix, ns });
        Ok(())
    }

    pub(super) fn bind(&mut self, ns: Span) -> Result<(), Stop> {
        let declaration = self.declarations.last_mut().filter(|_| ns.len > 0);
        declaration.ok_or(Stop::Declined)?.ns = ns;
        Ok(())
    }

    /// Notes that the name in `slot` has a prefix.
    pub(super) fn note(
        &mut self,
        raw: &[u8],
        slot: usize,
        prefix: Span,
        local: Span,
    ) -> Result<(), Stop> {
        // Two prefixes could stand for one namespace, and so repeat an attribute.
        let is_twin = |other: &Use| raw[other.local.range()] == raw[local.range()];
        if is_reserved(raw, prefix) || self.uses.iter().any(is_twin) {
            return Err(Stop::Declined);
        }
        self.uses.push(Use {
            slot,
            prefix,
            local,
        });
        Ok(())
    }

    /// Gives namespaces to the names of the tag that has just been read, which begins at `tag`.
    #[cold]
    pub(super) fn resolve(
        &mut self,
        raw: &[u8],
        slots: &mut [Slot],
        tag: usize,
        limits: &Limits,
    ) -> Result<(), Stop> {
        for Use { slot, prefix, .. } in self.uses.drain(..) {
            let mut declarations = self.declarations.iter().rev();
            let found = declarations.find(|it| raw[it.prefix.range()] == raw[prefix.range()]);
            let found = found.ok_or(Stop::Declined)?.ns;
            match &mut slots[slot] {
                Slot::Attribute { ns, .. } => {
                    *ns = found;
                    self.expansion += found.len as usize;
                }
                element => element.tag_mut().ns = found,
            }
        }
        self.expansion += slots[tag].tag().ns.len as usize;
        if self.expansion > limits.bytes() {
            return Err(Stop::Declined);
        }
        Ok(())
    }

    /// Forgets what was declared deeper than `depth`.
    #[cold]
    pub(super) fn leave(&mut self, depth: usize) {
        self.declarations.retain(|it| it.depth <= depth);
    }
}

fn is_reserved(raw: &[u8], prefix: Span) -> bool {
    raw[prefix.range()].starts_with(b"xml")
}

/// Each use searches them.
const MOST_DECLARATIONS: usize = 16;
