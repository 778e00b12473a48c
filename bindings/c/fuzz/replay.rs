//! Runs the fuzz target's seeds and past failures through its check, with no fuzzer.

#[path = "check.rs"]
mod check;

#[test]
fn fuzz_seeds_and_past_failures_pass() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../../fuzz/seeds/c_interface");
    for seed in std::fs::read_dir(folder).unwrap() {
        let path = seed.unwrap().path();
        println!("{}", path.display());
        check::check(&std::fs::read(path).unwrap());
    }
}
