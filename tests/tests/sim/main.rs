//! Tests that run in memory, on a virtual clock: a module for each topic.

mod acknowledgements;
mod broken_links;
mod components;
mod confirming;
mod conformance;
mod contacts;
mod federation;
mod footprint;
mod formats;
mod foundations;
mod hooks;
mod hostile;
mod kit;
mod layers;
mod messages;
mod negotiation;
mod omemo;
mod pubsub;
mod reconnecting;
mod replay;
mod requests;
mod rooms;
mod sasl2;
mod server_logins;
mod support;
