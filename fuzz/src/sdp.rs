//! Any text as SDP, and any element as Jingle: what comes out has only whole lines of known kinds, and
//! one section and one fingerprint for each content.

use tercet::ext::call::{from_sdp, to_sdp};
use tercet::ext::jingle::{Action, Role};
use tercet::stanza::Payload;

pub fn check(data: &[u8]) {
    let action = match super::steps::xml(data) {
        Some(element) => Action::read(element.view()),
        None => from_sdp(&String::from_utf8_lossy(data), Role::Initiator),
    };
    let Ok((sdp, action)) = action.and_then(|it| Ok((to_sdp(&it)?, it))) else {
        return;
    };
    let lines: Vec<_> = sdp.split_terminator("\r\n").collect();
    for line in &lines {
        assert!(
            line.bytes().all(|it| (b' '..=b'~').contains(&it)),
            "{line:?}"
        );
        assert!(matches!(
            line.as_bytes(),
            [
                b'v' | b'o' | b's' | b't' | b'm' | b'c' | b'b' | b'a',
                b'=',
                ..
            ]
        ));
    }
    for once_each in ["m=", "a=fingerprint:", "a=ice-pwd:"] {
        assert_eq!(
            lines.iter().filter(|it| it.starts_with(once_each)).count(),
            action.contents().len()
        );
    }
    if let Ok(again) = from_sdp(&sdp, Role::Initiator) {
        assert_eq!(again.contents().len(), action.contents().len());
    }
}
