use tercet::ext::roster::{self, moved};
use tercet::ext::{carbons, chat, chat_states, forward, hints, ids, mam, oob, receipts};
use tercet_tests::corpus;

use super::{check, xep};

/// Of XEP-0308, 0359 and 0461 the corpus has only service discovery. XEP-0490's examples have
/// stanza ids, and XEP-0428's has a reply.
#[test]
#[ignore = "needs the corpus"]
fn messages() {
    check([
        xep(66).reads::<oob::Link>().reads::<oob::Offered>(),
        xep(85).reads::<chat_states::State>(),
        xep(184)
            .reads::<receipts::Request>()
            .reads::<receipts::Receipt>(),
        xep(280)
            .reads::<carbons::Carbon>()
            .reads::<carbons::Private>()
            .reads::<carbons::Switch>(),
        xep(283).reads::<moved::Moved>().reads::<roster::Query>(),
        xep(297).reads::<forward::Forwarded>(),
        xep(313)
            .reads::<mam::Query>()
            .reads::<mam::Archived>()
            .reads::<mam::Fin>()
            .reads::<mam::Metadata>(),
        xep(333)
            .reads::<chat::Markable>()
            .reads::<chat::Displayed>(),
        xep(334).reads::<hints::Hint>(),
        xep(424)
            .reads::<chat::Retract>()
            .reads::<chat::Tombstone>()
            .reads::<chat::Fallback>(),
        xep(428).reads::<chat::Reply>().reads::<chat::Fallback>(),
        xep(441).reads::<mam::Preferences>(),
        xep(444).reads::<chat::Reactions>(),
        xep(490).reads::<ids::StanzaId>(),
    ]);
}

/// XEP-0245 has no payload.
#[test]
#[ignore = "needs the corpus"]
fn me_commands() {
    let examples = corpus::examples().iter().filter(|it| it.xep == 245);
    let bodies: Vec<_> = examples
        .map(|it| {
            it.xml
                .parse::<tercet::Message>()
                .unwrap()
                .body()
                .unwrap()
                .to_owned()
        })
        .collect();
    assert!(
        !bodies.is_empty()
            && bodies
                .iter()
                .all(|it| chat::action(it) == Some("shrugs in disgust"))
    );
}
