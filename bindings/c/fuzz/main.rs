//! The fuzz target `c_interface` of `fuzz/Cargo.toml`. It is here since it needs `unsafe`, and it
//! compiles the library's modules itself since Rust cannot depend on a library for C.

#![no_main]

#[path = "../src/arguments.rs"]
mod arguments;
mod check;
#[path = "../src/client.rs"]
mod client;
#[path = "../src/errors.rs"]
mod errors;
#[path = "../../../fuzz/mutator.rs"]
mod mutator;
#[path = "../src/values.rs"]
mod values;

const NEW_LINES: &[&str] = &["reconnect", "disconnected #1 -"];

libfuzzer_sys::fuzz_target!(|data: &[u8]| check::check(data));
