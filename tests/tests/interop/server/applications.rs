//! converse.js in Chromium and Gajim, with each other on `tercet serve`.

use std::process::Command;

use tercet::ext::muc::{self, Affiliation};
use tercet::net::Transport;
use tercet_tests::process::Process;
use tercet_tests::{Account, Peer, Server, clients, is_without_a_network, scratch_dir, wait_until};

#[test]
#[ignore = "needs Chromium and Gajim"]
fn they_share_an_encrypted_room_and_pictures_and_catch_up_on_a_second_device() {
    if !is_without_a_network() {
        return;
    }
    let peer = Server::Tercet.private().start();
    let (ada, bo, room) = (peer.account("ada"), peer.account("bo"), peer.room());
    let (owner, private) = (
        ada.connect_std(),
        muc::Config::new().with_members_only(true),
    );
    let private = private.with_non_anonymous(true).with_persistent(true);
    owner
        .run(muc::Create::new(&room, "ada").with_config(private))
        .unwrap();
    owner
        .run(muc::SetAffiliation::new(
            &room,
            bo.address(),
            Affiliation::Member,
        ))
        .unwrap();
    owner.close();

    let [mut browser, mut desktop] = ready([converse(&peer, &ada), gajim(&bo)]);
    order(&mut desktop, &format!("join {room} bo"));
    order(&mut browser, &format!("join {room} ada"));
    order(&mut browser, &format!("send {room} Tea at five?"));
    shows(&desktop, "MESSAGE encrypted Tea at five?");
    order(&mut desktop, &format!("send {room} Gladly"));
    shows(&browser, "MESSAGE encrypted Gladly");
    order(&mut browser, &format!("picture {room} 31"));
    shows(&desktop, "PICTURE 31");
    order(&mut desktop, &format!("picture {room} 47"));
    shows(&browser, "PICTURE 47");

    order(&mut browser, &format!("send {} Bring cake", bo.address()));
    shows(&desktop, "MESSAGE plain Bring cake");
    order(&mut desktop, &format!("send {} I will", ada.address()));
    shows(&browser, "MESSAGE plain I will");
    drop((browser, desktop));

    let [mut browser, desktop] = ready([converse(&peer, &bo), gajim(&ada)]);
    order(&mut browser, &format!("open {} now", ada.address()));
    for device in [&browser, &desktop] {
        shows(device, "MESSAGE plain Bring cake");
        shows(device, "MESSAGE plain I will");
    }
}

fn converse(peer: &Peer, account: &Account) -> Process {
    Process::spawn(
        clients::node("chromium.mjs")
            .arg(peer.endpoint(Transport::SecureWebSocket).to_string())
            .args([account.address().as_str(), account.password()]),
    )
}

fn gajim(account: &Account) -> Process {
    Process::spawn(
        Command::new("unshare")
            .env_clear()
            .envs([
                ("PATH", "/usr/bin"),
                ("LANG", "C.UTF-8"),
                ("NO_AT_BRIDGE", "1"),
            ])
            .env("HOME", scratch_dir("gajim"))
            // It refuses to run as root.
            .args(["--map-user=65534", "--map-group=65534"])
            .args([
                "xvfb-run",
                "--auto-servernum",
                "dbus-run-session",
                "python3",
                "-I",
            ])
            .arg(concat!(
                env!("CARGO_MANIFEST_DIR"),
                "/peers/gajim_driver.py"
            ))
            .args([
                account.user(),
                account.password(),
                &account.endpoint().port().to_string(),
            ]),
    )
}

fn ready(mut applications: [Process; 2]) -> [Process; 2] {
    for application in &mut applications {
        application.line_with("READY");
    }
    applications
}

#[track_caller]
fn order(application: &mut Process, command: &str) {
    application.send_line(command);
    application.line_with("DONE");
}

#[track_caller]
fn shows(application: &Process, line: &str) {
    wait_until(line, || application.log().lines().any(|it| it == line));
}
