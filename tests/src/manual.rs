//! The manual's pages, so that their samples are compiled as doc tests.

#[doc = include_str!("../../docs/bot.md")]
mod bot {}

#[doc = include_str!("../../docs/chat-application.md")]
mod chat_application {}

#[doc = include_str!("../../docs/event-loop.md")]
mod event_loop {}

#[doc = include_str!("../../docs/from-tokio-xmpp.md")]
mod from_tokio_xmpp {}

#[doc = include_str!("../../docs/modules.md")]
mod modules {}

#[doc = include_str!("../../docs/services.md")]
mod services {}

#[doc = include_str!("../../docs/rooms.md")]
mod rooms {}

#[doc = include_str!("../../docs/federation.md")]
mod federation {}

#[doc = include_str!("../../docs/xml.md")]
mod xml {}

#[doc = include_str!("../../docs/transports.md")]
mod transports {}

#[doc = include_str!("../../docs/components.md")]
mod components {}

#[doc = include_str!("../../docs/gateways.md")]
mod gateways {}

#[doc = include_str!("../../docs/delivery.md")]
mod delivery {}

#[doc = include_str!("../../docs/connecting.md")]
mod connecting {}

#[doc = include_str!("../../docs/login.md")]
mod login {}

#[doc = include_str!("../../docs/contacts.md")]
mod contacts {}

#[doc = include_str!("../../docs/messages.md")]
mod messages {}

#[doc = include_str!("../../docs/timeline.md")]
mod timeline {}

#[doc = include_str!("../../docs/accounts.md")]
mod accounts {}

#[doc = include_str!("../../docs/discovery.md")]
mod discovery {}

#[doc = include_str!("../../docs/extensions.md")]
mod extensions {}

#[doc = include_str!("../../docs/pubsub.md")]
mod pubsub {}

#[doc = include_str!("../../docs/files.md")]
mod files {}

#[doc = include_str!("../../docs/formatting.md")]
mod formatting {}

#[doc = include_str!("../../docs/omemo.md")]
mod omemo {}

#[doc = include_str!("../../docs/testing.md")]
mod testing {}

#[doc = include_str!("../../README.md")]
mod readme {}

#[doc = include_str!("../../docs/user-managers.md")]
mod user_managers {}
#[doc = include_str!("../../docs/server.md")]
mod server {}

#[doc = include_str!("../../docs/proxies.md")]
mod proxies {}

#[doc = include_str!("../../docs/clusters.md")]
mod clusters {}

#[doc = include_str!("../../docs/operating.md")]
mod operating {}

#[doc = include_str!("../../docs/direct-files.md")]
mod direct_files {}

#[doc = include_str!("../../docs/channels.md")]
mod channels {}

#[doc = include_str!("../../docs/testing-clients.md")]
mod testing_clients {}
