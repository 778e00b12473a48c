//! A logged-in client with the default extensions, under stanzas, calls, cuts and clock jumps.

use tercet::testing::{Script, config};

pub fn check(data: &[u8]) {
    super::entity::play(Script::online(config()), data, cut);
}

pub(super) fn cut(script: &mut Script, choice: u8) {
    match choice % 2 {
        0 => script.resume_session(),
        _ => script.replace_session(),
    }
}
