#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| tercet_fuzz::socks5::check(data));
