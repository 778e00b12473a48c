#![no_main]

#[path = "../mutator.rs"]
mod mutator;

const NEW_LINES: &[&str] = &[
    "garble ANY",
    "storm ANY",
    "storm ANY",
    "cut FEW",
    "wait FEW",
    "wait ANY",
    "fail FEW FEW",
    "fail FEW 1 7",
];

libfuzzer_sys::fuzz_target!(|data: &[u8]| tercet_fuzz::extensions::check(data));
