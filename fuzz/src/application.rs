//! Clients and components with every extension, set up by the options of a line.

use std::io;
use std::sync::Arc;

use tercet::dispatch::{Answer, Filter, Router};
use tercet::ext::commands::{Call, Command, Commands, NoteKind, Stage};
use tercet::ext::forms::{Field, FieldKind, Form, FormKind};
use tercet::ext::*;
use tercet::stanza::{Condition, MessageKind, PresenceKind, StanzaError};
use tercet::testing::{address, bare};
use tercet::timeline::{Key, Timeline};
use tercet::{BareAddress, Presence, client, component, omemo};

use super::calls::{GAME, Loopback};
use super::stores::Stores;
use super::words::{Words, build};

/// The default extensions, and all others. OMEMO and the timeline are slow, and so are options.
pub(super) fn client(
    config: client::Config,
    words: &Words,
    stores: &Stores,
    loopback: &Loopback,
) -> client::Config {
    let mut config = build!(
        words,
        config,
        with_max_operations(parse),
        with_backlog(parse, size),
        with_send_queue(parse, size),
        with_manual_acknowledgement(flag),
        with_lang(text),
    );
    if words.has("bare") {
        return config.without_extensions();
    }
    let everyone = Audience::everyone;
    let autojoin = words.option("autojoin").and_then(|mut it| it.text());
    let bookmarks = bookmarks::Bookmarks::new();
    let rooms = build!(words, muc::Rooms::new(), with_max_occupants(parse));
    let streams = bytestream::Bytestreams::new().with_offers(everyone());
    let streams = build!(
        words,
        streams.with_local_peers(!words.has("remote")),
        with_direct(flag),
        with_server_proxy(flag),
        with_public_address(parse),
    );
    let game = jingle::Application::new(GAME).with_info(GAME);
    let mut sessions = jingle::Sessions::new().with_application(game.with_tie_break(true));
    if words.has("loopback") {
        sessions = sessions.with_transport(loopback.clone());
    }
    config = config
        .with_extension(discovery())
        .with_extension(roster::Contacts::new().with_fetch_at_login(true))
        .with_extension(rooms)
        .with_extension(pubsub::Notifications::new().with_interest("news"))
        .with_extension(
            autojoin
                .into_iter()
                .fold(bookmarks, bookmarks::Bookmarks::with_autojoin),
        )
        .with_extension(avatar::Avatars::new())
        .with_extension(bob::Bits::new())
        .with_extension(chat::Chats::new())
        .with_extension(chat_states::ChatStates::new())
        .with_extension(commands())
        .with_extension(external_services::ExternalServices::new())
        .with_extension(last_activity::Responder::new().with_audience(Audience::contacts()))
        .with_extension(nick::Nicknames::new())
        .with_extension(read_state::ReadState::new())
        .with_extension(receipts::Receipts::new().with_audience(everyone()))
        .with_extension(vcard4::VCards::new())
        .with_extension(streams)
        .with_extension(sessions)
        .with_extension(transfer::Transfers::new())
        .with_extension(call::Calls::new().with_local_peers(!words.has("remote")))
        .with_extension(router());
    if !words.has("hidden") {
        let presences = presence::Presences::new().with_initial(Presence::available());
        config = config.with_extension(presences);
    }
    if words.has("mix") {
        config = config.with_extension(mix::Channels::new());
    }
    if words.has("omemo") {
        config = config.with_extension(
            build!(
                words,
                omemo::Omemo::new(stores.keys(), "A device"),
                with_only(parse),
                with_clear_amendment_ids(flag),
                with_clear_reactions(flag),
            )
            .with_policy(
                match words
                    .option("omemo")
                    .and_then(|mut it| it.text())
                    .as_deref()
                {
                    Some("manual") => omemo::Policy::Manual,
                    Some("everything") => omemo::Policy::TrustEverything,
                    _ => omemo::Policy::default(),
                },
            ),
        );
    }
    match words.has("timeline") {
        true => config.with_timeline(timeline(words, stores)),
        false => config,
    }
}

/// A gateway with delegations and privileges from `a.test`.
pub(super) fn component(config: component::Config) -> component::Config {
    let (server, info) = (bare("a.test"), disco::Info::new().with_feature(GAME));
    let delegation = delegation::Delegation::new(server.clone())
        .with_server_info(GAME, info.clone())
        .with_account_info(GAME, info);
    let gateway = gateway::Gateway::new(Arc::new(Register))
        .with_users([bare("bo@a.test")])
        .with_prompt(gateway::Prompt::new("Name").with_description("Any name"));
    config
        .with_extension(discovery())
        .with_extension(delegation)
        .with_extension(privilege::Privilege::new(server))
        .with_extension(gateway)
        .with_extension(muc::Rooms::new())
        .with_extension(chat::Chats::new())
        .with_extension(receipts::Receipts::new())
        .with_extension(chat_states::ChatStates::new())
        .with_extension(commands())
        .with_extension(router())
}

fn timeline(words: &Words, stores: &Stores) -> Timeline {
    let timeline = match words.has("passive") {
        true => Timeline::passive(stores.history()),
        false => Timeline::new(stores.history()),
    };
    let timeline = timeline.with_payload("move", GAME).with_files(|name| {
        let size = name.parse::<u16>().map_err(io::Error::other)?;
        Ok(files::Upload::new(
            name,
            size.into(),
            super::calls::content(size.into()),
        ))
    });
    let timeline = build!(
        words,
        timeline,
        with_markers(flag),
        with_max_catch_up(parse),
        with_nickname(text),
        with_retention(seconds),
    );
    match words.option("key").and_then(|mut it| it.parse()) {
        Some(byte) => timeline.with_key(Key::new([byte; 32])),
        None => timeline,
    }
}

fn discovery() -> disco::Discovery {
    let identity = disco::Identity::new("client", "bot")
        .with_name("Bot")
        .with_lang("en");
    let items = ["one", "two", "three"].map(|it| disco::Item::new(address("a.test")).with_node(it));
    let node = disco::Node::new(disco::Info::new().with_identity(identity.clone()));
    let provided = node.clone();
    disco::Discovery::new(identity)
        .with_feature(GAME)
        .with_form(
            Form::new(FormKind::Result)
                .with_form_type(GAME)
                .with_value("level", 3),
        )
        .with_items(items.clone())
        .with_node("list", node.with_items(items))
        .with_provider(move |_, query| (query.node() == Some("made")).then(|| provided.clone()))
}

fn router() -> Router {
    Router::new()
        .on_get(GAME, |_, request| {
            Ok(Answer::result(request.element().clone()))
        })
        .on_set(GAME, |_, _| Err(Condition::NotAllowed.into()))
        .on_message(
            Filter::from(MessageKind::Headline).with_payload(GAME),
            |_, _| {},
        )
        .on_presence(Filter::from(PresenceKind::Probe), |_, _| {})
}

fn commands() -> Commands {
    let later = Command::new_async("later", "Later", |call, mut session| async move {
        session.sleep(std::time::Duration::from_secs(1)).await;
        order(&call)
    });
    let order = Command::new("order", "Order", order);
    let private = Command::new("private", "Private", |_| Ok(Stage::cancelled()));
    let open = [order, later].map(|it| it.with_audience(Audience::everyone()));
    Commands::new(open.into_iter().chain([private]))
}

/// Asks twice, with a field of each kind.
fn order(call: &Call) -> Result<Stage, StanzaError> {
    use FieldKind::*;
    let media = forms::Media::new()
        .with_size(1, 1)
        .with_source("image/gif", "cid:1");
    let form = Form::new(FormKind::Form)
        .with_form_type(GAME)
        .with_title("Order")
        .with_instructions("Fill\nit in")
        .with_field(Field::fixed("Tea"))
        .with_field(
            Field::new("tea", ListSingle)
                .with_choices(["green"])
                .with_required(true),
        )
        .with_field(Field::new("with", ListMulti).with_choices([("milk", "Milk")]))
        .with_field(
            Field::new("hot", Boolean)
                .with_description("Hot")
                .with_media(media),
        )
        .with_field(Field::new("for", JidSingle))
        .with_field(Field::new("note", TextMulti));
    Ok(match call.answers() {
        [] => Stage::ask(form),
        [_] => Stage::ask_last(form),
        [first, ..] => (Stage::completed().with_form(first.clone())).with_note(
            NoteKind::Info,
            format!("{} {:?}", call.caller(), call.lang()),
        ),
    })
}

/// Takes whoever gives the password `right`.
struct Register;

impl gateway::Registrations for Register {
    fn form(&self, _: &BareAddress) -> Result<register::Registration, StanzaError> {
        let form = register::Registration::new().with_instructions("Say it");
        Ok(form.with_plain("password", "").with_url("https://a.test/"))
    }

    fn register(&self, _: &BareAddress, form: &register::Registration) -> Result<(), StanzaError> {
        let is_right = form.form().value("password") == Some("right");
        is_right
            .then_some(())
            .ok_or(Condition::NotAcceptable.into())
    }

    fn unregister(&self, _: &BareAddress) -> Result<(), StanzaError> {
        Ok(())
    }
}
