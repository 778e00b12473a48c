//! `tercet serve` under load: what a bystander feels of it, and what it costs.
//!
//! It runs the release build of the command, or the one that `TERCET` names. With
//! `TERCET_BASELINE`, the costs are also taken of that build, in turns. It needs Linux.

#[cfg(target_os = "linux")]
mod costs;
#[cfg(target_os = "linux")]
mod crowd;
#[cfg(target_os = "linux")]
mod fairness;
#[cfg(target_os = "linux")]
mod site;

#[cfg(target_os = "linux")]
fn main() {
    let arguments = Vec::from_iter(std::env::args().skip(1).filter(|it| it != "--bench"));
    if let [role, rest @ ..] = &arguments[..]
        && role == "--crowd"
    {
        return crowd::play(rest);
    }
    rlimit::increase_nofile_limit(u64::MAX).unwrap();
    let is_wanted = |part: &str| arguments.is_empty() || arguments.iter().any(|it| it == part);
    let mut is_met = true;
    if is_wanted("floods") {
        is_met &= fairness::floods();
    }
    if is_wanted("logins") {
        is_met &= fairness::logins();
    }
    if is_wanted("costs") {
        costs::compare();
    }
    assert!(is_met, "a target is missed");
}

#[cfg(not(target_os = "linux"))]
fn main() {}
