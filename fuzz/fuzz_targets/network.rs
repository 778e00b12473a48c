#![no_main]

#[path = "../mutator.rs"]
mod mutator;

const NEW_LINES: &[&str] = &[
    "WHO garble ANY",
    "a garble ANY",
    "WHO storm ANY",
    "WHO storm ANY",
    "eve storm ANY",
    "eve storm ANY to=vera@a.test",
    "eve storm ANY to=den@rooms.a.test",
    "eve storm ANY to=porch@rooms.a.test",
    "WHO tamper any 0 ANY ANY",
    "WHO tamper any FEW",
    "a tamper any FEW ANY ANY",
    "WHO cut FEW ANY",
    "WHO fail FEW FEW",
    "a fail FEW FEW",
    "a fail FEW 1 5",
    "WHO fail FEW 1 7",
    "WHO fail FEW 1 16",
    "WHO slow FEW",
    "a slow FEW",
    "WHO start resume=1",
    "a start",
    "wait ANY",
];

libfuzzer_sys::fuzz_target!(|data: &[u8]| tercet_fuzz::network::check(data));
