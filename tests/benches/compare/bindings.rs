//! Echo clients in Python, C and Node, each beside its language's usual library.

use std::process::Command;

use tercet_tests::bindings::{self, Linking};
use tercet_tests::streams::RECIPIENT;
use tercet_tests::{certs, clients};

use crate::clients::{BURST, Echo, libstrophe};
use crate::measure::{Plan, take_turns};
use crate::report::Report;
use crate::wire;

pub fn compare(plan: Plan, report: &mut Report) {
    let over_tcp = |port| format!("xmpp://127.0.0.1:{port}");
    let over_websocket = |port| format!("wss://localhost:{port}/");
    let start =
        |name, is_websocket, mut command: Command, arguments: &dyn Fn(u16) -> Vec<String>| {
            Echo::start_with(name, plan.size(4_000), is_websocket, |port| {
                command.args(arguments(port));
                command
            })
        };
    let login = |url| vec![RECIPIENT.into(), "secret".into(), url];
    let mut c = bindings::c(
        &["cc", "-O2"],
        "bindings/c/examples/echo.c",
        Linking::Shared,
    );
    c.env("TERCET_PASSWORD", "secret");
    let mut xmpp_js = clients::node("echo.mjs");
    xmpp_js.env("NODE_EXTRA_CA_CERTS", certs::ca_file());
    let user = RECIPIENT.split('@').next().unwrap();
    let mut echoes = [
        start("Python", false, bindings::python("post_echo.py"), &|port| {
            login(over_tcp(port))
        }),
        Echo::start(
            "slixmpp",
            clients::python("bench_echo.py"),
            plan.size(1_000),
        ),
        start("C", false, c, &|port| {
            vec![RECIPIENT.into(), over_tcp(port)]
        }),
        Echo::start("libstrophe", libstrophe(), plan.size(4_000)),
        start("Node", true, bindings::node("post_echo.mjs"), &|port| {
            login(over_websocket(port))
        }),
        start("@xmpp/client", true, xmpp_js, &|port| {
            vec![
                over_websocket(port),
                "example.org".into(),
                user.into(),
                "secret".into(),
            ]
        }),
    ];
    let chats = wire::chats(4_000);
    let costs = take_turns(&mut echoes, |echo| {
        echo.turn(&chats[..echo.messages], BURST)
    });

    println!(
        "\n| Tercet from | µs of CPU for an echo, in bursts | Beside | µs |\n|{}",
        " --- |".repeat(4)
    );
    for (index, target) in [(0, 10.0), (2, 4.0), (4, 2.0)] {
        let (language, peer) = (echoes[index].name, echoes[index + 1].name);
        let (ours, theirs) = (costs[index], costs[index + 1]);
        println!("| {language} | {ours:.1} | {peer} | {theirs:.1} |");
        report.add(
            &format!("Echo from {language}, in bursts"),
            peer,
            theirs / ours,
            Some(target),
        );
    }
}
