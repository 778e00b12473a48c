use tercet::Message;
use tercet::dispatch::{Answer, Router};
use tercet::ext::chat::{Author, Event, MarkDisplayed, Source};
use tercet::ext::chat_states::{self, Notify, State};
use tercet::ext::oob::{self, Link};
use tercet::ext::receipts::{Deliver, Receipts};
use tercet::ext::{Audience, carbons, muc};
use tercet::stanza::Condition;
use tercet_std::Client;
use tercet_tests::events::news;
use tercet_tests::{Server, clients, each_server};

use super::{chatter, hear};
use crate::contacts::{befriend, online_with};

/// Ada, who has just said "Helo", amends it, and Kit answers it in every way.
fn converse(ada: &Client, kit: &Client) {
    let (said, heard) = (hear(ada, "Helo"), hear(kit, "Helo"));
    let (ours, theirs) = (said.reference(), heard.reference());
    assert!(heard.is_live() && !said.is_live());

    assert!(kit.run(MarkDisplayed::new(theirs)).unwrap());
    news(
        ada,
        |it| matches!(it, Event::Displayed { original, .. } if original == ours),
    );
    assert!(
        kit.run(Notify::new(theirs.conversation(), State::Composing))
            .unwrap()
    );
    news(ada, |it| {
        matches!(
            it,
            chat_states::Event::Changed {
                state: State::Composing,
                ..
            }
        )
    });
    kit.send(heard.reply_with_quote("Typo").unwrap()).unwrap();
    assert_eq!(hear(ada, "Typo").replied_to(), Some(ours));
    kit.send(theirs.react(["👀"]).unwrap()).unwrap();
    news(
        ada,
        |it| matches!(it, Event::Reacted { original, reactions, .. } if original == ours && reactions.emojis() == ["👀"]),
    );

    ada.send(ours.correct("Hello").unwrap()).unwrap();
    news(
        kit,
        |it| matches!(it, Event::Corrected { original, .. } if original == theirs),
    );
    ada.send(ours.retract().unwrap()).unwrap();
    news(
        kit,
        |it| matches!(it, Event::Retracted { original, .. } if original == theirs),
    );
}

tercet_tests::each_stock_server!(
    two_contacts_converse,
    carbons_copy_both_directions_until_they_are_off
);
tercet_tests::own_server!(
    two_contacts_converse,
    two_occupants_converse_and_a_nickname_proves_nothing,
    carbons_copy_both_directions_until_they_are_off
);
each_server!(two_contacts_converse);
fn two_contacts_converse(server: Server) {
    let [ada, kit] = ["ada", "kit"].map(|it| chatter(&server.shared().account(it)));
    befriend(&ada, &kit);
    let delivered = ada.run(Deliver::new(Message::chat(kit.address().to_bare(), "Helo")));
    assert_eq!(delivered, Ok(kit.address()));
    converse(&ada, &kit);

    let link = Link::new("https://example.org/a?b&c").with_description("A");
    ada.send(link.clone().share(Message::chat(kit.address(), "")))
        .unwrap();
    assert!(hear(&kit, link.url()).links().eq([link]));
}

each_server!(two_occupants_converse_and_a_nickname_proves_nothing);
fn two_occupants_converse_and_a_nickname_proves_nothing(server: Server) {
    let [ada, kit, eve] = ["ada", "kit", "eve"].map(|it| chatter(&server.shared().account(it)));
    let room = server.shared().room();
    kit.run(muc::Create::new(&room, "kit")).unwrap();
    ada.run(muc::Join::new(&room, "ada")).unwrap();
    ada.send(Message::group_chat(&room, "Helo")).unwrap();
    converse(&ada, &kit);

    ada.send(Message::group_chat(&room, "Yes")).unwrap();
    let (said, heard) = (hear(&ada, "Yes"), hear(&kit, "Yes"));
    assert!(matches!(
        heard.reference().author(),
        Some(Author::Occupant(_))
    ));
    ada.run(muc::Leave::new(&room)).unwrap();
    eve.run(muc::Join::new(&room, "ada")).unwrap();
    eve.send(said.reference().correct("No").unwrap()).unwrap();
    assert!(!hear(&kit, "No").refers_to(heard.reference()));
}

each_server!(carbons_copy_both_directions_until_they_are_off);
fn carbons_copy_both_directions_until_they_are_off(server: Server) {
    let account = server.shared().account("ada");
    let (desk, kit) = (chatter(&account), chatter(&server.shared().account("kit")));
    let at_login = account
        .config()
        .with_extension(carbons::Carbons::new().with_enabled(true));
    let (phone, tablet) = (chatter(&account), online_with(&account, at_login));
    phone.run(carbons::Enable).unwrap();
    kit.send(Message::chat(desk.address(), "In")).unwrap();
    assert_eq!(hear(&phone, "In").source(), Source::Copy);
    desk.send(carbons::Private::mark(Message::chat(
        kit.address(),
        "Private",
    )))
    .unwrap();
    desk.send(Message::chat(kit.address(), "Out")).unwrap();
    let carbons::Event::Sent(first) = news(&tablet, |it| matches!(it, carbons::Event::Sent(_)))
    else {
        unreachable!()
    };
    assert_eq!(first.body().unwrap(), "Out");
    assert!(hear(&phone, "Out").reference().is_own());

    phone.run(carbons::Disable).unwrap();
    kit.send(Message::chat(desk.address(), "Unseen")).unwrap();
    kit.send(Message::chat(phone.address(), "Direct")).unwrap();
    let Event::Message(next) = news(&phone, |it| matches!(it, Event::Message(_))) else {
        unreachable!()
    };
    assert_eq!(next.text().unwrap(), "Direct");
}

each_server!(a_routed_offer_gets_a_result_or_an_error);
fn a_routed_offer_gets_a_result_or_an_error(server: Server) {
    let router = Router::new().on_set(oob::NS_OFFER, |_, request| {
        match request
            .require::<oob::Offered>()?
            .link()
            .url()
            .starts_with("https:")
        {
            true => Ok(Answer::Done),
            false => Err(Condition::NotAcceptable.into()),
        }
    });
    let (ada, bot) = (
        server.shared().account("ada").connect_std(),
        server.shared().account("bot"),
    );
    let bot = online_with(&bot, bot.config().with_extension(router));
    let offer = |url| {
        ada.run(oob::Offer::new(bot.address(), Link::new(url)))
            .map_err(|it| it.condition())
    };
    assert_eq!(offer("https://example.org/a"), Ok(()));
    assert_eq!(
        offer("ftp://example.org/a"),
        Err(Some(Condition::NotAcceptable))
    );
}

each_server!(slixmpp_and_we_understand_each_other);
fn slixmpp_and_we_understand_each_other(server: Server) {
    let (account, bot) = (
        server.shared().account("ada"),
        server.shared().account("bot"),
    );
    let config = account
        .config()
        .with_extension(tercet::ext::chat::Chats::new());
    let ada = online_with(
        &account,
        config.with_extension(Receipts::new().with_audience(Audience::everyone())),
    );
    let mut slixmpp = clients::slixmpp("converse.py", &bot, &[]);

    let device = ada
        .run(Deliver::new(
            Message::chat(bot.address(), "Helo").with_id("ours"),
        ))
        .unwrap();
    assert_eq!(device.to_bare(), *bot.address());
    let ours = hear(&ada, "Helo").reference().clone();
    news(
        &ada,
        |it| matches!(it, Event::Displayed { original, .. } if *original == ours),
    );
    news(
        &ada,
        |it| matches!(it, Event::Reacted { original, .. } if *original == ours),
    );
    let theirs = hear(&ada, "Typo?");
    assert_eq!(theirs.replied_to(), Some(&ours));
    news(
        &ada,
        |it| matches!(it, Event::Corrected { original, .. } if original == theirs.reference()),
    );
    news(
        &ada,
        |it| matches!(it, Event::Retracted { original, .. } if original == theirs.reference()),
    );
    slixmpp.line_with("RECEIPT theirs");

    ada.send(theirs.reference().react(["👍"]).unwrap()).unwrap();
    slixmpp.line_with("REACTIONS theirs 👍");
    ada.send(ours.correct("Hello").unwrap()).unwrap();
    slixmpp.line_with("CORRECTION ours Hello");
    ada.send(ours.retract().unwrap()).unwrap();
    slixmpp.line_with("RETRACTION ours");
}
