use tercet::Presence;
use tercet::ext::caps::Capabilities;
use tercet::ext::commands::{self, Action, Command, Commands, NoteKind, Stage, Status};
use tercet::ext::disco::*;
use tercet::ext::forms::{Field, FieldKind, Form, FormKind};
use tercet::ext::{Audience, bob, caps, paging, version};
use tercet::stanza::{Payload, PresenceKind};
use tercet_tests::{Server, clients, each_server, unique};

use super::{connect, follow};

each_server!(
    the_server_and_its_services_are_discovered,
    the_servers_hash_verifies,
    slixmpp_and_we_verify_each_others_hashes,
    slixmpp_runs_our_command_and_we_run_its,
    an_administrator_adds_a_user_by_command,
);

fn the_server_and_its_services_are_discovered(server: Server) {
    let peer = server.shared();
    let client = peer.account("kit").connect_std();
    assert!(client.run(Lookup::server()).unwrap().is("server", "im"));
    assert!(client.run(Lookup::account()).unwrap().is("pubsub", "pep"));
    assert!(client.run(Supports::server("urn:xmpp:blocking")).unwrap());
    assert!(!client.run(Supports::server("urn:example:nothing")).unwrap());

    let fetch = FetchItems::new(client.address().to_domain())
        .with_page(paging::Request::first().with_max(50));
    let items = client.run(fetch).unwrap();
    assert!(
        items
            .items()
            .iter()
            .any(|item| *item.address() == peer.service("pubsub"))
    );

    let rooms =
        FindService::identity("conference", "text").with_feature("http://jabber.org/protocol/muc");
    assert_eq!(
        *client.run(rooms).unwrap().unwrap().address(),
        peer.service("conference")
    );
    let upload = client
        .run(FindService::feature("urn:xmpp:http:upload:0"))
        .unwrap()
        .unwrap();
    let limits = upload.info().form("urn:xmpp:http:upload:0").unwrap();
    assert!(limits.parse::<u64>("max-file-size").unwrap().unwrap() > 0);
    assert_eq!(
        client.run(FindService::feature("urn:example:nothing")),
        Ok(None)
    );
}

fn the_servers_hash_verifies(server: Server) {
    let peer = server.shared();
    let client = connect(peer, peer.account("kit").config().with_sasl2(false));
    let features = tercet::dispatch::from_fn(|mut session| async move {
        let advert =
            session.with(|cx| caps::Advert::find(cx.stream_features().element().view()))?;
        Ok::<_, tercet::dispatch::Error>(advert)
    });
    let advert = client.run(features).unwrap().unwrap();
    let info =
        client.run(FetchInfo::new(client.address().to_domain()).with_node(advert.disco_node()));
    assert!(advert.verify(&info.unwrap()).is_some());
}

fn slixmpp_and_we_verify_each_others_hashes(server: Server) {
    let peer = server.shared();
    let (kit, bot) = (peer.account("kit"), peer.account("bot"));
    let mut slixmpp = clients::slixmpp("discover.py", &bot, &[]);
    let wren = |lang, name| {
        Identity::new("client", "pc")
            .with_lang(lang)
            .with_name(name)
    };
    let about = Form::new(FormKind::Result)
        .with_form_type("urn:example:about")
        .with_field(Field::new("z", FieldKind::TextMulti).with_value(["b", "a"]))
        .with_field(Field::new("a", FieldKind::TextSingle).with_value("1 & 2"));
    let discovery = Discovery::new(wren("en", "Wren"))
        .with_identity(wren("de", "Zaunkönig"))
        .with_form(about);
    let client = connect(peer, kit.config().with_extension(discovery));

    let device = follow(&client, &bot);
    assert!(
        client
            .run(Supports::new(&device, "urn:example:slixmpp"))
            .unwrap()
    );
    let cached =
        client.extension(|caps: &Capabilities| (caps.cache().len(), caps.known(&device).cloned()));
    let (count, info) = cached.unwrap();
    assert_eq!(
        (
            count,
            info.unwrap()
                .form("urn:example:about")
                .unwrap()
                .values("k")
                .len()
        ),
        (1, 2)
    );

    client
        .send(Presence::new(PresenceKind::Available).with_recipient(&device))
        .unwrap();
    slixmpp.send_line(&format!("caps {}", client.address()));
    let ours = client.extension(|caps: &Capabilities| caps.advert().unwrap().ver().to_owned());
    assert_eq!(
        slixmpp.line_with("VERIFIED"),
        format!("VERIFIED {}", ours.unwrap())
    );

    assert_eq!(
        client.run(version::Fetch::new(&device)).unwrap().name(),
        "Slixmpp"
    );
}

fn slixmpp_runs_our_command_and_we_run_its(server: Server) {
    let peer = server.shared();
    let (kit, bot) = (peer.account("kit"), peer.account("bot"));
    let mut slixmpp = clients::slixmpp("discover.py", &bot, &[]);
    let greet = Command::new("greet", "Greet", |call| {
        Ok(match call.answers() {
            [] => Stage::ask_last(
                Form::new(FormKind::Form).with_field(Field::new("name", FieldKind::TextSingle)),
            ),
            [form, ..] => Stage::completed().with_note(
                NoteKind::Info,
                format!("Hello, {}", form.value("name").unwrap()),
            ),
        })
    });
    let audience = Audience::only([bot.address().clone()]);
    let icon = bob::Data::new("text/plain", "ours");
    let config = kit
        .config()
        .with_extension(Commands::new([greet.with_audience(audience.clone())]))
        .with_extension(version::Responder::default().with_audience(audience))
        .with_extension(bob::Bits::new().with_offer(icon.clone()));
    let client = connect(peer, config);
    let device = follow(&client, &bot);
    client
        .send(Presence::available().with_recipient(&device))
        .unwrap()
        .wait()
        .unwrap();

    slixmpp.send_line(&format!("ask {} {}", client.address(), icon.cid()));
    assert_eq!(
        slixmpp.line_with("ANSWERS"),
        "ANSWERS Tercet | ours | greet | Hello, slixmpp"
    );

    let theirs = bob::Data::new("text/plain", "theirs");
    assert_eq!(
        client
            .run(bob::Fetch::new(&device, &theirs.uri()))
            .unwrap()
            .bytes(),
        b"theirs"
    );
    let list = client.run(commands::Fetch::new(&device)).unwrap();
    let mut step = client
        .run(commands::Execute::new(&device, list[0].node().unwrap()))
        .unwrap();
    step.fill("name", "Kit").unwrap();
    assert_eq!(
        client.run(step.submit()).unwrap().stage().notes()[0].text(),
        "Hello, Kit"
    );
}

fn an_administrator_adds_a_user_by_command(server: Server) {
    const ADD_USER: &str = "http://jabber.org/protocol/admin#add-user";

    let peer = server.shared();
    let admin = peer.admin().connect_std();
    let domain = admin.address().to_domain();
    assert!(!admin.run(commands::Fetch::new(&domain)).unwrap().is_empty());
    let start = commands::Execute::new(&domain, ADD_USER);
    let abandoned = admin.run(start.clone()).unwrap();
    assert_eq!(
        admin
            .run(abandoned.act(Action::Cancel))
            .unwrap()
            .stage()
            .status(),
        Status::Cancelled
    );

    let user = tercet::testing::address(&format!("{}@{domain}", unique("added")));
    let mut step = admin.run(start.clone()).unwrap();
    step.fill("accountjid", &user).unwrap();
    step.fill("password", "pencil").unwrap();
    step.fill("password-verify", "pencil").unwrap();
    let outcome = admin.run(step.submit()).unwrap();
    assert_eq!(
        (outcome.stage().status(), outcome.stage().has_failed()),
        (Status::Completed, false)
    );

    let added = connect(peer, tercet::client::Config::new(user, "pencil"));
    assert!(added.run(start).unwrap_err().condition().is_some());
}
