//! The namespaces of streams and their negotiation.

pub(crate) const STREAMS: &str = "http://etherx.jabber.org/streams";
pub(crate) const FRAMING: &str = "urn:ietf:params:xml:ns:xmpp-framing";

pub(crate) const CLIENT: &str = crate::stanza::NS;
#[cfg(any(test, feature = "server", feature = "testing"))]
pub(crate) const SERVER: &str = "jabber:server";
#[cfg(feature = "server")]
pub(crate) const DIALBACK: &str = "jabber:server:dialback";
pub(crate) const COMPONENT: &str = "jabber:component:accept";

pub(crate) const TLS: &str = "urn:ietf:params:xml:ns:xmpp-tls";
pub(crate) const SASL: &str = "urn:ietf:params:xml:ns:xmpp-sasl";
pub(crate) const SASL2: &str = "urn:xmpp:sasl:2";
pub(crate) const SASL_BINDING: &str = "urn:xmpp:sasl-cb:0";
pub(crate) const FAST: &str = "urn:xmpp:fast:0";
pub(crate) const LEGACY_AUTH: &str = "jabber:iq:auth";
#[cfg(feature = "server")]
pub(crate) const LEGACY_AUTH_FEATURE: &str = "http://jabber.org/features/iq-auth";
pub(crate) const BIND: &str = "urn:ietf:params:xml:ns:xmpp-bind";
pub(crate) const BIND2: &str = "urn:xmpp:bind:0";
pub(crate) const SESSION: &str = "urn:ietf:params:xml:ns:xmpp-session";
pub(crate) const SM: &str = "urn:xmpp:sm:3";
pub(crate) const LIMITS: &str = "urn:xmpp:stream-limits:0";
pub(crate) const HOST_NAME: &str = "urn:xmpp:domain-based-name:1";
