use tercet::ext::pubsub::wire::{Notification, Reply, Request};
use tercet::ext::{avatar, nick, upload, vcard};

use super::{Xep, check, xep};

fn with_nodes(number: u16) -> Xep {
    xep(number)
        .reads::<Request>()
        .reads::<Reply>()
        .reads::<Notification>()
}

#[test]
#[ignore = "needs the corpus"]
fn pubsub_and_files() {
    check([
        xep(54).reads::<vcard::VCard>(),
        with_nodes(60).except(
            "subscribe node='princely_musings'/>",
            "the required 'jid' is missing",
        ),
        with_nodes(84)
            .reads::<avatar::Data>()
            .reads::<avatar::Metadata>()
            .except("qANQR1DBwU4DX7jmYZnncm...", "the image is cut short"),
        xep(153).reads::<vcard::VCard>().reads::<avatar::Update>(),
        with_nodes(163),
        with_nodes(172).reads::<nick::Nickname>(),
        with_nodes(223),
        xep(363).reads::<upload::Request>().reads::<upload::Slot>(),
        xep(398)
            .reads::<avatar::Update>()
            .except("sha1-hash-of-image", "the hash is a placeholder"),
    ]);
}
