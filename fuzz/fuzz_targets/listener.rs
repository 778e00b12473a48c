#![no_main]

#[path = "../mutator.rs"]
mod mutator;

const NEW_LINES: &[&str] = &["-- FEW", "-- FEW split", "-- FEW slow close", "-- FEW wait"];

libfuzzer_sys::fuzz_target!(|data: &[u8]| tercet_fuzz::listener::check(data));
