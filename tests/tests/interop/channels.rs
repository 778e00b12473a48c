//! MIX on ejabberd, with slixmpp as the other member.

use tercet::ext::mix::{self, Channels, Create, Event, Join, Leave, SetNickname};
use tercet::timeline::{
    AwaitSent, CatchUp, ConversationKind, List, Load, MemoryStore, SendMessage, State, Timeline,
};
use tercet::{BareAddress, Presence};
use tercet_std::{Client, Options};
use tercet_tests::events::{hear, news};
use tercet_tests::{Account, Server, clients, unique};

fn device(account: &Account) -> Client {
    let config = (account.config().with_extension(Channels::new()))
        .with_timeline(Timeline::new(MemoryStore::new()));
    let client = Client::connect(config, Options::new().with_tls(account.tls())).unwrap();
    news(&client, |it| matches!(it, Event::Loaded));
    client.send(Presence::available()).unwrap().wait().unwrap();
    client
}

fn lines(client: &Client, channel: &BareAddress) -> Vec<String> {
    client.run(CatchUp::all()).unwrap();
    let entries = client.run(Load::last(channel)).unwrap().into_entries();
    let line = |it: &tercet::timeline::Entry| {
        let name = if it.is_own() {
            "we"
        } else {
            it.sender().resource().unwrap()
        };
        format!("{name}: {}", it.text().unwrap())
    };
    entries.iter().map(line).collect()
}

#[test]
#[ignore = "needs ejabberd"]
fn a_channel_is_a_conversation_on_every_device_until_it_is_left() {
    let peer = Server::Ejabberd.shared();
    let (ada, bo) = (peer.account("ada"), peer.account("bo"));
    let (desk, mut sly) = (device(&ada), clients::slixmpp("channels.py", &bo, &[]));
    let channel = desk
        .run(Create::new(peer.service("mix")).with_name(unique("choir")))
        .unwrap();
    let own = desk.run(Join::new(&channel, "ada")).unwrap();
    assert_eq!(
        Vec::from_iter(own.iter().map(mix::Participant::nickname)),
        [Some("ada")]
    );
    let is_named = |name| move |it: &Event| matches!(it, Event::ParticipantChanged { participant, .. } if participant.nickname() == Some(name));

    sly.send_line(&format!("join {channel} sly"));
    news(&desk, is_named("sly"));
    sly.send_line(&format!("say {channel} Altos?"));
    hear(&desk, "Altos?");
    let entry = desk.run(SendMessage::text(&channel, "Here")).unwrap();
    assert_eq!(
        desk.run(AwaitSent::new(&entry)).unwrap().state(),
        State::Sent
    );
    sly.line_with("SAID Here");
    assert_eq!(
        desk.run(SetNickname::new(&channel, "alto")).unwrap(),
        "alto"
    );
    sly.send_line(&format!("who {channel} now"));
    assert_eq!(sly.line_with("WHO"), "WHO alto sly");
    assert_eq!(lines(&desk, &channel), ["sly: Altos?", "we: Here"]);

    // A new device learns of the channel from the account, and reads its archive.
    let phone = device(&ada);
    assert_eq!(lines(&phone, &channel), ["sly: Altos?", "we: Here"]);
    let kinds = Vec::from_iter(phone.run(List::new()).unwrap().iter().map(|it| it.kind()));
    assert_eq!(kinds, [ConversationKind::Channel]);

    sly.send_line(&format!("nick {channel} tenor"));
    news(&desk, is_named("tenor"));
    sly.send_line(&format!("leave {channel} now"));
    news(
        &desk,
        |it| matches!(it, Event::ParticipantLeft { participant, .. } if participant.nickname() == Some("tenor")),
    );
    desk.run(Leave::new(&channel)).unwrap();
    news(
        &phone,
        |it| matches!(it, Event::Left(left) if *left == channel),
    );
}
