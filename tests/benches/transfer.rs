//! A gigabyte over a direct stream, beside a bare TCP copy that hashes at both ends. It needs Linux.
//!
//! Both ends are in this process. The bytes come from memory and go nowhere, so no disk is measured.

#[cfg(target_os = "linux")]
#[path = "compare/transfer.rs"]
mod transfer;

#[cfg(target_os = "linux")]
fn main() {
    use tercet_tests::process::peak_resident_kib;

    const SIZE: u64 = 1_000_000_000;
    let ways: [(_, fn(_) -> _); 2] = [("std", transfer::on_std), ("tokio", transfer::on_tokio)];
    let mut is_met = true;
    for (name, send) in ways {
        (0..5).for_each(|_| _ = send(50_000_000));
        let before = peak_resident_kib(std::process::id());
        let mut pairs = Vec::from_iter((0..5).map(|_| (transfer::bare(SIZE), send(SIZE))));
        pairs.sort_by(|one, two| (one.0 / one.1).total_cmp(&(two.0 / two.1)));
        let ((bare, ours), after) = (pairs[2], peak_resident_kib(std::process::id()));
        println!(
            "{name}: {:.0} MB/s, {:.0}% of the bare copy; peak memory {before} KiB after 50 MB, {after} KiB after 1 GB",
            1000.0 / ours,
            100.0 * bare / ours
        );
        is_met &= bare / ours >= 0.8 && after < before + 8192;
    }
    assert!(is_met, "a target is missed");
}

#[cfg(not(target_os = "linux"))]
fn main() {}
