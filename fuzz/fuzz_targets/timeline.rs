#![no_main]

#[path = "../mutator.rs"]
mod mutator;

const NEW_LINES: &[&str] = &["restart", "catch-up", "shuffle ANY", "live FEW FEW"];

libfuzzer_sys::fuzz_target!(|data: &[u8]| tercet_fuzz::timeline::check(data));
