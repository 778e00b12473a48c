use std::time::Duration;

use tercet::ext::Audience;
use tercet::ext::commands::*;
use tercet::ext::disco::Items;
use tercet::ext::forms::{Field, FieldKind, Form, FormKind};
use tercet::stanza::{Condition, Iq, StanzaError};
use tercet::testing::{Script, address, assert_xml, config};
use tercet::xml::Element;

use super::{INFO, ITEMS, STRANGER, ask, done, refusal};

const BO: &str = "bo@b.test/pc";

/// Asks for a leaf and then for a number of cups.
fn tea(call: &Call) -> Result<Stage, StanzaError> {
    let form = |var| {
        Form::new(FormKind::Form)
            .with_field(Field::new(var, FieldKind::TextSingle).with_required(true))
    };
    Ok(match call.answers() {
        [] => Stage::ask(form("leaf")),
        [_] => Stage::ask_last(form("cups")),
        [leaf, cups, ..] => {
            let order = (leaf.value("leaf"), cups.parse::<u8>("cups")?);
            Stage::completed().with_note(NoteKind::Info, format!("{order:?}"))
        }
    })
}

fn provider() -> Script {
    let slow = |_, mut session: tercet::dispatch::Session| async move {
        session.sleep(Duration::from_secs(5)).await;
        Ok(Stage::completed())
    };
    Script::online(config().with_extension(Commands::new([
        Command::new("tea", "Order tea", tea).with_audience(Audience::everyone()),
        Command::new_async("restart", "Restart", slow),
        Command::new("endless", "Endless", |_| {
            Ok(Stage::ask(Form::new(FormKind::Form)))
        }),
    ])))
}

fn send(server: &mut Script, from: &str, request: Request) -> Iq {
    ask(server, "set", from, &Element::from(request).to_string())
}

/// Starts an order, and gives the request that goes on with it.
fn begin(server: &mut Script, from: &str) -> Request {
    let stage: Stage = send(server, from, Request::new("tea")).require().unwrap();
    Request::new("tea").with_session_id(stage.session_id().unwrap())
}

fn with_value(request: &Request, var: &str, value: &str) -> Request {
    request
        .clone()
        .with_form(Form::new(FormKind::Submit).with_value(var, value))
}

fn fault(reply: &Iq) -> String {
    reply.error().unwrap().application().unwrap().name().into()
}

#[test]
fn a_command_goes_forward_back_and_to_its_end() {
    let mut server = provider();
    let order = begin(&mut server, BO);
    let second = send(&mut server, BO, with_value(&order, "leaf", "green"));
    let expected = format!(
        "<command xmlns='{NS}' node='tea' sessionid='*' status='executing'>
           <actions execute='complete'><prev/><complete/></actions>
           <x xmlns='jabber:x:data' type='form'><field var='cups' type='text-single'><required/></field></x>
         </command>"
    );
    assert_xml(&expected, &second.payload().unwrap().to_element());

    let first: Stage = send(&mut server, BO, order.clone().with_action(Action::Prev))
        .require()
        .unwrap();
    assert_eq!(first.form().unwrap().value("leaf"), Some("green"));
    send(&mut server, BO, with_value(&order, "leaf", "black"));
    let last: Stage = send(&mut server, BO, with_value(&order, "cups", "2"))
        .require()
        .unwrap();
    assert_eq!(
        (last.status(), last.notes()[0].text()),
        (Status::Completed, r#"(Some("black"), Some(2))"#)
    );
    assert_eq!(fault(&send(&mut server, BO, order)), "session-expired");
}

#[test]
fn a_bad_step_is_named_and_leaves_the_session_where_it_was() {
    let mut server = provider();
    let order = begin(&mut server, BO);
    let green = with_value(&order, "leaf", "green");
    for (from, request, expected) in [
        (BO, order.clone(), "bad-payload"),
        (
            BO,
            with_value(&order, "leaf", &"x".repeat(40_000)),
            "bad-payload",
        ),
        (BO, order.clone().with_action(Action::Prev), "bad-action"),
        (
            BO,
            green.clone().with_action(Action::Complete),
            "bad-action",
        ),
        (
            BO,
            Request::new("tea").with_action(Action::Next),
            "bad-action",
        ),
        (STRANGER, green.clone(), "bad-sessionid"),
    ] {
        assert_eq!(fault(&send(&mut server, from, request)), expected);
    }
    let odd = format!("<command xmlns='{NS}' node='tea' action='brew'/>");
    assert_eq!(
        fault(&ask(&mut server, "set", BO, &odd)),
        "malformed-action"
    );

    send(&mut server, BO, green);
    assert_eq!(
        refusal(&send(&mut server, BO, with_value(&order, "cups", "many"))),
        Some(Condition::BadRequest)
    );
    assert_eq!(
        refusal(&send(&mut server, BO, with_value(&order, "cups", "1"))),
        None
    );
}

#[test]
fn by_default_only_our_account_sees_and_runs_a_command() {
    let mut server = provider();
    let mut listed = |from| {
        let items: Items = ask(
            &mut server,
            "get",
            from,
            &format!("<query xmlns='{ITEMS}' node='{NS}'/>"),
        )
        .require()
        .unwrap();
        items.items().len()
    };
    assert_eq!((listed(BO), listed("ada@example.org/phone")), (1, 3));
    let about = ask(
        &mut server,
        "get",
        BO,
        &format!("<query xmlns='{INFO}' node='restart'/>"),
    );
    assert_eq!(refusal(&about), Some(Condition::Forbidden));
    assert_eq!(
        refusal(&send(&mut server, BO, Request::new("restart"))),
        Some(Condition::Forbidden)
    );
    assert_eq!(
        refusal(&send(&mut server, BO, Request::new("other"))),
        Some(Condition::ItemNotFound)
    );

    server.send(&format!("<iq type='set' id='r' from='ada@example.org/phone'><command xmlns='{NS}' node='restart'/></iq>"));
    server.expect_nothing();
    server.advance(Duration::from_secs(5));
    server.expect(&format!(
        "<iq type='result' id='r' to='ada@example.org/phone'>\
         <command xmlns='{NS}' node='restart' sessionid='*' status='completed'/></iq>"
    ));
}

#[test]
fn a_session_ends_when_it_is_cancelled_idle_or_endless() {
    let mut server = Script::online(
        config()
            .with_keepalive(Duration::from_secs(3600))
            .with_extension(Commands::new([
                Command::new("tea", "Tea", tea).with_audience(Audience::everyone())
            ])),
    );
    let (cancelled, idle) = (begin(&mut server, BO), begin(&mut server, BO));
    let reply = send(
        &mut server,
        BO,
        cancelled.clone().with_action(Action::Cancel),
    );
    assert_eq!(
        reply.require::<Stage>().unwrap().status(),
        Status::Cancelled
    );
    assert_eq!(fault(&send(&mut server, BO, cancelled)), "session-expired");
    server.advance(Duration::from_secs(600));
    assert_eq!(fault(&send(&mut server, BO, idle)), "session-expired");

    let (mut server, ada) = (provider(), "ada@example.org/phone");
    let first: Stage = send(&mut server, ada, Request::new("endless"))
        .require()
        .unwrap();
    let next = Request::new("endless").with_session_id(first.session_id().unwrap());
    assert_eq!(
        (1..99).find(|_| refusal(&send(&mut server, ada, next.clone())).is_some()),
        Some(16)
    );
}

#[test]
fn sessions_are_bounded_for_each_account_and_in_all() {
    let mut server = provider();
    let (bo, eve) = (begin(&mut server, BO), begin(&mut server, STRANGER));
    server.advance(Duration::from_secs(1));
    for device in 0..200 {
        begin(&mut server, &format!("eve@evil.test/{device}"));
    }
    assert_eq!(fault(&send(&mut server, STRANGER, eve)), "session-expired");

    let mut start = |from: &str| refusal(&send(&mut server, from, Request::new("tea")));
    let admitted = (0..200)
        .filter(|user| start(&format!("{user}@evil.test/pc")).is_none())
        .count();
    assert_eq!(admitted, 128 - 1 - 4);
    assert_eq!(start("ada@example.org/phone"), None);
    assert_eq!(
        refusal(&send(&mut server, BO, with_value(&bo, "leaf", "green"))),
        None
    );
}

#[test]
fn a_caller_keeps_the_session_and_ignores_commands_of_others() {
    let mut server = Script::online(config());
    let list = server.start(Fetch::new(address("bot.test")));
    let request = server.take();
    let items = "<item jid='bot.test' node='tea'/><item jid='example.org' node='shutdown'/>";
    server.reply(&request, &format!("<query xmlns='{ITEMS}'>{items}</query>"));
    assert_eq!(done(list).unwrap().len(), 1);

    let step = server.start(Execute::new(address("bot.test"), "tea"));
    let request = server.take();
    server.reply(
        &request,
        &format!(
            "<command xmlns='{NS}' node='other' sessionid='7' status='executing'><actions><next/></actions>
             <x xmlns='jabber:x:data' type='form'><field var='cups'/></x></command>"
        ),
    );
    let mut step = done(step).unwrap();
    step.fill("cups", 2).unwrap();
    server.start(step.submit());
    server.expect(&format!(
        "<iq type='set' to='bot.test'><command xmlns='{NS}' node='tea' sessionid='7' action='next'>
         <x xmlns='jabber:x:data' type='submit'><field var='cups'><value>2</value></field></x></command></iq>"
    ));
}
