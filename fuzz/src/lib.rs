//! What the fuzz targets check. `tests/tests/sim/replay.rs` includes this file too, and runs the seeds
//! through it in an ordinary `cargo test`, so paths in here start with `super`, never `crate`.

pub mod address;
mod application;
pub mod bosh;
mod calls;
mod carrier;
pub mod changes;
pub mod client;
pub mod client_steps;
pub mod component;
pub mod component_steps;
mod entity;
pub mod extensions;
pub mod federation;
pub mod federation_steps;
pub mod import;
pub mod jingle;
mod links;
pub mod listener;
pub mod network;
pub mod omemo;
pub mod parser;
pub mod parser_vs_rxml;
pub mod payloads;
mod reading;
pub mod sasl_client;
pub mod sasl_server;
pub mod sdp;
pub mod serialiser;
pub mod server;
pub mod server_steps;
pub mod socks5;
mod steps;
mod stores;
pub mod timeline;
pub mod websocket;
mod words;

/// Panics if the input shows a fault.
pub type Check = fn(&[u8]);

/// Every target: its name, which is also that of its directory in `seeds/`, and its check.
pub const TARGETS: &[(&str, Check)] = &[
    ("address", address::check),
    ("bosh", bosh::check),
    ("client", client::check),
    ("client_steps", client_steps::check),
    ("component", component::check),
    ("component_steps", component_steps::check),
    ("extensions", extensions::check),
    ("federation", federation::check),
    ("federation_steps", federation_steps::check),
    ("import", import::check),
    ("jingle", jingle::check),
    ("listener", listener::check),
    ("network", network::check),
    ("omemo", omemo::check),
    ("parser", parser::check),
    ("parser_vs_rxml", parser_vs_rxml::check),
    ("payloads", payloads::check),
    ("sasl_client", sasl_client::check),
    ("sasl_server", sasl_server::check),
    ("sdp", sdp::check),
    ("serialiser", serialiser::check),
    ("server", server::check),
    ("server_steps", server_steps::check),
    ("socks5", socks5::check),
    ("timeline", timeline::check),
    ("websocket", websocket::check),
];

/// With `FUZZ_TRACE` set, the targets that read lines of words print what happens.
fn trace(text: std::fmt::Arguments) {
    static IS_ON: std::sync::LazyLock<bool> =
        std::sync::LazyLock::new(|| std::env::var_os("FUZZ_TRACE").is_some());
    if *IS_ON {
        println!("{text}");
    }
}
