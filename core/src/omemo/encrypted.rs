use super::Skipped;
use super::payload::envelope::protected;
use super::payload::outside::{Exposure, Legacy};
use crate::xml::{Element, ElementRef};
use crate::{Message, stanza};

/// An encrypted message, and who can read what of it.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Encrypted {
    pub(crate) message: Message,
    pub(crate) devices: usize,
    pub(crate) skipped: Vec<Skipped>,
    exposed: Vec<Name>,
    omitted: Vec<Name>,
}

type Name = (String, String);

impl Encrypted {
    /// The stanza for the wire.
    pub fn message(&self) -> &Message {
        &self.message
    }

    /// How many devices can read it, our own others included.
    pub fn device_count(&self) -> usize {
        self.devices
    }

    /// The announced devices that cannot.
    pub fn skipped(&self) -> &[Skipped] {
        &self.skipped
    }

    /// The name and namespace of each child that servers can read although they do not need it,
    /// such as the mark of a correction for a legacy device.
    pub fn exposed(&self) -> impl ExactSizeIterator<Item = (&str, &str)> {
        self.exposed.iter().map(|(name, ns)| (&**name, &**ns))
    }

    /// The name and namespace of each child that some devices do not get, because the legacy
    /// version cannot protect it.
    pub fn omitted(&self) -> impl ExactSizeIterator<Item = (&str, &str)> {
        self.omitted.iter().map(|(name, ns)| (&**name, &**ns))
    }

    pub(crate) fn new(message: Message, devices: usize, skipped: Vec<Skipped>) -> Self {
        Self {
            message,
            devices,
            skipped,
            exposed: Vec::new(),
            omitted: Vec::new(),
        }
    }

    /// Adds the marks of `plaintext`. `legacy` is the form in which a legacy device gets it, if one does.
    pub(crate) fn add_marks(
        &mut self,
        plaintext: &Message,
        rule: Exposure,
        legacy: Option<Legacy>,
    ) {
        let has_body = matches!(legacy, Some(Legacy::Body(_)));
        for child in protected(plaintext) {
            match rule.mark(child, legacy.is_some()) {
                Some(mark) => self.expose(mark),
                None if legacy.is_none() || (has_body && child.is("body", stanza::NS)) => {}
                None => self.omitted.push(name(child)),
            }
        }
    }

    /// Adds a child in the clear, unless it is there already.
    pub(crate) fn expose(&mut self, child: Element) {
        let name = name(child.view());
        let is_there = (self.message.element().children_named(&name.0, &name.1))
            .any(|it| it.to_element() == child);
        if !is_there {
            self.omitted.retain(|it| *it != name);
            self.exposed.push(name);
            self.message.push_child(child);
        }
    }
}

fn name(child: ElementRef<'_>) -> Name {
    (child.name().into(), child.ns().into())
}
