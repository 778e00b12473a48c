//! A component with delegation and privilege, under stanzas, calls, cuts and clock jumps.

use tercet::component::{Component, Config};
use tercet::dispatch::{Filter, Router};
use tercet::ext::{delegation::Delegation, privilege::Privilege};
use tercet::stanza::IqKind;
use tercet::testing::{Script, bare};

pub fn check(data: &[u8]) {
    let mut script = component();
    shake_hands(&mut script);
    super::entity::play(script, data, |script, _| {
        script.cut();
        script.wait_for_connection();
        shake_hands(script);
    });
}

pub(super) fn component() -> Script<Component> {
    let config = Config::new(
        bare("c.example.org"),
        "secret",
        "xmpp://127.0.0.1".parse().unwrap(),
    )
    .with_extension(Delegation::new(bare("example.org")))
    .with_extension(Privilege::new(bare("example.org")))
    .with_extension(Router::new().defer(Filter::from(IqKind::Set)));
    Script::new(|environment| Component::new(config, environment))
}

pub(super) fn shake_hands(script: &mut Script<Component>) {
    script.take();
    script.send("<stream:stream xmlns='jabber:component:accept' xmlns:stream='http://etherx.jabber.org/streams' id='1'>");
    script.take();
    script.send("<handshake/>");
}
