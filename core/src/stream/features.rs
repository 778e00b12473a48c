use std::time::Duration;

use super::ns;
use crate::sasl::Offer;
use crate::xml::{Element, ElementRef};

/// What a server offers on a stream, known to us or not.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Features {
    element: Element,
    max_bytes: Option<usize>,
    idle_seconds: Option<u32>,
}

impl Features {
    /// The feature with this name and namespace.
    pub fn child(&self, name: &str, ns: &str) -> Option<ElementRef<'_>> {
        self.element.child(name, ns)
    }

    /// Whether there is a feature with this name and namespace.
    pub fn offers(&self, name: &str, ns: &str) -> bool {
        self.child(name, ns).is_some()
    }

    /// The mechanisms and channel bindings on offer under RFC 6120's SASL.
    pub fn sasl(&self) -> Option<Offer> {
        self.child("mechanisms", ns::SASL)
            .map(|list| self.offer(list))
    }

    /// The mechanisms and channel bindings on offer under SASL2 (XEP-0388).
    pub fn sasl2(&self) -> Option<Offer> {
        self.child("authentication", ns::SASL2)
            .map(|list| self.offer(list).with_sasl2(true))
    }

    /// The size of the largest stanza that the server takes (XEP-0478).
    pub fn max_bytes(&self) -> Option<usize> {
        self.max_bytes
    }

    /// How long the server lets the stream stay silent (XEP-0478).
    pub fn idle_limit(&self) -> Option<Duration> {
        self.idle_seconds
            .map(|seconds| Duration::from_secs(seconds.into()))
    }

    /// The whole `<stream:features/>`.
    pub fn element(&self) -> &Element {
        &self.element
    }

    pub(crate) fn new(element: Element) -> Self {
        Self {
            max_bytes: limit(&element, "max-bytes").map(|bytes| bytes as usize),
            idle_seconds: limit(&element, "idle-seconds"),
            element,
        }
    }

    /// A feature that can be negotiated inside a SASL2 login.
    pub(crate) fn inline(&self, name: &str, ns: &str) -> Option<ElementRef<'_>> {
        self.child("authentication", ns::SASL2)?
            .child("inline", ns::SASL2)?
            .child(name, ns)
    }

    fn offer(&self, list: ElementRef<'_>) -> Offer {
        let names = list.children_named("mechanism", list.ns());
        let offer = Offer::new(names.map(|name| name.text().trim().to_owned()));
        let host = list.child_text("hostname", ns::HOST_NAME);
        let offer = (host.iter()).fold(offer, |offer, it| offer.with_host(it.trim()));
        match self.child("sasl-channel-binding", ns::SASL_BINDING) {
            Some(types) => offer.with_binding_types(
                types
                    .children_named("channel-binding", ns::SASL_BINDING)
                    .filter_map(|binding| binding.attr("type")),
            ),
            None => offer,
        }
    }
}

/// No features, as on a stream from before version 1.0.
impl Default for Features {
    fn default() -> Self {
        Self::new(Element::new("features", ns::STREAMS))
    }
}

fn limit(features: &Element, name: &str) -> Option<u32> {
    let limits = features.child("limits", ns::LIMITS)?;
    let text = limits.child_text(name, ns::LIMITS)?;
    text.trim().parse().ok().filter(|limit| *limit > 0)
}
