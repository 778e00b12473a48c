#![no_main]

#[path = "../mutator.rs"]
mod mutator;

const NEW_LINES: &[&str] = &[];

libfuzzer_sys::fuzz_target!(|data: &[u8]| tercet_fuzz::import::check(data));
