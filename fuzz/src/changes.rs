//! Small changes to an element that leave it well-formed, as a lying peer would make them.

use tercet::Rng;
use tercet::xml::{Element, ElementRef, Node};

/// The attribute by which a check knows who really sent a stanza. No change touches it.
pub(super) const SIGNED: &str = "signed";

/// Changes one place in `root`, which `choice` picks. New parts come from `root`, from `donor`, or
/// from a list of values that are often handled wrongly.
pub fn change(root: &Element, donor: &Element, choice: u32) -> Element {
    let mut rng = chance(choice);
    let mut parts = descendants(root);
    let mut skip = rng.below(parts.len() as u64) as isize;
    parts.extend(descendants(donor));
    rebuild(root.view(), &mut skip, &parts, &mut rng)
}

/// Changed copies of some of `all`. Logins take most of a run's time, so it tries many at once.
pub(super) fn storm(all: &[Element], choice: u32) -> Vec<Element> {
    let mut rng = chance(choice);
    let copies = all.iter().cycle().take(40).map(|_| {
        let (old, donor) = (pick(&mut rng, all).clone(), pick(&mut rng, all));
        (0..=rng.below(3)).fold(old, |it, _| change(&it, donor, rng.below(1 << 32) as u32))
    });
    copies.collect()
}

/// Changes one in four of the stanzas that pass, up to 40.
pub(super) struct Garbler {
    rng: Rng,
    left: usize,
    last: Option<Element>,
}

impl Garbler {
    pub(super) fn new(choice: u32) -> Self {
        Self {
            rng: chance(choice),
            left: 40,
            last: None,
        }
    }

    pub(super) fn change(&mut self, stanza: &Element) -> Option<Element> {
        let donor = self.last.replace(stanza.clone())?;
        let is_due = has_part(stanza, "any") && self.rng.below(4) == 0;
        self.left = self.left.checked_sub(1).filter(|_| is_due)?;
        Some(change(stanza, &donor, self.rng.below(1 << 32) as u32))
    }
}

/// The same for the same `choice`.
pub fn chance(choice: u32) -> Rng {
    Rng::from_seed(std::array::from_fn(|index| choice.to_le_bytes()[index % 4]))
}

/// Whether `root` has an element of this name in it. Every stanza has one that is called `any`.
pub(super) fn has_part(root: &Element, name: &str) -> bool {
    match name {
        "any" => ["iq", "message", "presence"].contains(&root.name()),
        _ => descendants(root).iter().any(|it| it.name() == name),
    }
}

pub(super) fn descendants(root: &Element) -> Vec<ElementRef<'_>> {
    let (mut all, mut next) = (vec![root.view()], 0);
    while let Some(element) = all.get(next).copied() {
        all.extend(element.children());
        next += 1;
    }
    all
}

fn rebuild(old: ElementRef, skip: &mut isize, parts: &[ElementRef], rng: &mut Rng) -> Element {
    *skip -= 1;
    match *skip {
        -1 => change_here(old, parts, rng),
        ..-1 => old.to_element(),
        _ => old.nodes().fold(empty(old, old), |new, node| match node {
            Node::Element(child) => new.with_child(rebuild(child, skip, parts, rng)),
            Node::Text(text) => new.with_text(text),
        }),
    }
}

fn change_here(old: ElementRef, parts: &[ElementRef], rng: &mut Rng) -> Element {
    let (mut new, other) = (old.to_element(), *pick(rng, parts));
    let attribute = |rng: &mut Rng, of: ElementRef| {
        let all = Vec::from_iter(of.attrs().filter(|it| it.name() != SIGNED));
        let found = (!all.is_empty()).then(|| *pick(rng, &all))?;
        Some((found.name().to_owned(), found.value().to_owned()))
    };
    let (own, foreign) = (attribute(rng, old), attribute(rng, other));
    let mut children = Vec::from_iter(old.children());
    match (rng.below(12), own, foreign) {
        (0, Some((name, _)), _) => drop(new.remove_attr(&name)),
        (1 | 2, Some((name, _)), _) => new.set_attr(&name, pick(rng, VALUES)),
        (3, Some((name, _)), Some((_, value))) | (4, _, Some((name, value))) => {
            new.set_attr(&name, value);
        }
        (5, ..) => new = empty(other, old).with_children(children),
        (6, ..) => new.push_child(other),
        (7, ..) if !children.is_empty() => new.push_child(*pick(rng, &children)),
        (8, ..) if !children.is_empty() => {
            children.reverse();
            new = empty(old, old).with_children(children);
        }
        _ if !children.is_empty() => {
            children.remove(rng.below(children.len() as u64) as usize);
            new = empty(old, old).with_children(children);
        }
        (9, ..) => new = empty(old, old).with_text(other.text()),
        (10, ..) => {
            // A letter of base64, so that a key or a ciphertext still decodes.
            let mut letters = Vec::from_iter(old.text().chars());
            let place = rng.below(letters.len().max(1) as u64) as usize;
            letters.splice(place..letters.len().min(place + 1), ['Q']);
            new = empty(old, old).with_text(String::from_iter(letters));
        }
        _ => new = empty(old, old).with_text(pick(rng, VALUES)),
    }
    new
}

fn empty(name: ElementRef, attributes: ElementRef) -> Element {
    let new = Element::new(name.name(), name.ns());
    (attributes.attrs()).fold(new, |new, it| {
        new.with_attr_ns(it.name(), it.ns(), it.value())
    })
}

/// One of `all`, which is not empty.
pub fn pick<'a, T>(rng: &mut Rng, all: &'a [T]) -> &'a T {
    &all[rng.below(all.len() as u64) as usize]
}

/// Edges of numbers and dates, the addresses of the seeds, and words that switch behaviour.
#[rustfmt::skip]
pub const VALUES: &[&str] = &[
    "", " ", "0", "1", "2", "-1", "127", "65535", "65536", "2147483647", "4294967295", "4294967296",
    "9223372036854775807", "18446744073709551615", "NaN", "1e99", "true", "false", "max", "AA==",
    "0000-01-01T00:00:00Z", "1969-12-31T23:59:59Z", "2030-01-01T00:00:01Z", "9999-12-31T23:59:60-23:59",
    "a.test", "b.test", "ada@a.test", "ada@a.test/desk", "bo@a.test", "bo@a.test/desk", "cy@b.test",
    "eve@a.test", "vera@a.test", "tea@rooms.a.test", "tea@rooms.a.test/ada", "den@rooms.a.test",
    "porch@rooms.a.test/vera", "nodes.a.test", "kit@gate.a.test", "@", "é👍\u{202e}", "../x", "a\nb",
    "get", "set", "result", "error", "chat", "groupchat", "headline", "unavailable", "probe",
    "subscribe", "subscribed", "unsubscribed", "remove", "none", "owner", "outcast", "moderator",
    "open", "cancel", "submit", "110", "303", "307", "333",
];
