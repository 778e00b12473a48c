use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use tercet::Event;
use tercet::client::Config;
use tercet::ext::register::*;
use tercet::ext::{bob, forms};
use tercet::testing::{Script, address, config};
use tercet::xml::Element;

use super::done;

const SASL: &str = "urn:ietf:params:xml:ns:xmpp-sasl";
const BIND: &str = "urn:ietf:params:xml:ns:xmpp-bind";
const PLAIN: &str = "<mechanisms xmlns='urn:ietf:params:xml:ns:xmpp-sasl'><mechanism>PLAIN</mechanism></mechanisms>";

fn guest() -> Script {
    let mut server = Script::client(Config::before_login(address("example.org")));
    server.secure(PLAIN);
    server
}

fn give_form(server: &mut Script, content: &str) {
    let request =
        server.expect("<iq type='get' to='example.org'><query xmlns='jabber:iq:register'/></iq>");
    server.reply(
        &request,
        &format!("<query xmlns='jabber:iq:register'>{content}</query>"),
    );
}

#[track_caller]
fn expect_set(server: &mut Script, to: &str, content: &str) -> Element {
    server.expect(&format!(
        "<iq type='set' to='{to}'><query xmlns='jabber:iq:register'>{content}</query></iq>"
    ))
}

#[track_caller]
fn expect_login(server: &mut Script, user: &str, password: &str) {
    let secret = STANDARD.encode(format!("\0{user}\0{password}"));
    server.expect(&format!(
        "<auth xmlns='{SASL}' mechanism='PLAIN'>{secret}</auth>"
    ));
}

fn reconnect(server: &mut Script) {
    server.cut();
    server.wait_for_connection();
    server.secure(PLAIN);
}

#[test]
fn signing_up_with_plain_fields_logs_in_on_the_same_connection() {
    let mut server = guest();
    let account = server.start(SignUp::new("kit", "a<b"));
    give_form(
        &mut server,
        "<instructions>Hi</instructions><username/><password/><key>7</key>",
    );
    let request = expect_set(
        &mut server,
        "example.org",
        "<username>kit</username><password>a&lt;b</password><key>7</key>",
    );
    server.reply(&request, "");
    expect_login(&mut server, "kit", "a<b");
    server.send(&format!("<success xmlns='{SASL}'/>"));
    server.open(&format!("<bind xmlns='{BIND}'/>"));
    let request = server.take();
    server.reply(
        &request,
        &format!("<bind xmlns='{BIND}'><jid>kit@example.org/new</jid></bind>"),
    );
    assert_eq!(done(account), Ok(address("kit@example.org/new")));
}

#[test]
fn a_captcha_form_keeps_its_media_and_hidden_fields_for_a_later_connection() {
    let (image, sound) = (
        bob::Data::new("image/png", "picture"),
        bob::Data::new("audio/ogg", "noise"),
    );
    let mut server = guest();
    let attempt = server.start(SignUp::new("kit", "hunter2"));
    give_form(
        &mut server,
        &format!(
            "<username/><password/>
             <x xmlns='jabber:x:data' type='form'>
               <field var='FORM_TYPE' type='hidden'><value>urn:xmpp:captcha</value></field>
               <field var='challenge' type='hidden'><value>F3</value></field>
               <field var='username'><required/></field>
               <field var='password' type='text-private'><required/></field>
               <field var='ocr' label='Type this'><required/><media xmlns='urn:xmpp:media-element'>
                 <uri type='image/png'> {} </uri><uri type='audio/ogg'>{}</uri></media></field>
             </x>{}",
            image.uri(),
            sound.uri(),
            Element::from(image.clone())
        ),
    );
    let request = server.expect(&format!(
        "<iq type='get' to='example.org'><data xmlns='urn:xmpp:bob' cid='{}'/></iq>",
        sound.cid()
    ));
    server.reply(&request, &Element::from(sound.clone()).to_string());
    let Err(Error::Incomplete(mut form)) = done(attempt) else {
        panic!("the CAPTCHA is missing")
    };
    server.expect_nothing();
    assert!(!format!("{form:?}").contains("hunter2"));
    let sources = form.missing().next().unwrap().media()[0].sources();
    assert_eq!(
        (form.data(sources[0].uri()), form.data(sources[1].uri())),
        (Some(&image), Some(&sound))
    );

    reconnect(&mut server);
    form.fill("ocr", "7nHL3").unwrap();
    let submitted = server.start(Submit::server(*form));
    let request = expect_set(
        &mut server,
        "example.org",
        "<x xmlns='jabber:x:data' type='submit'>
           <field var='FORM_TYPE' type='hidden'><value>urn:xmpp:captcha</value></field>
           <field var='challenge' type='hidden'><value>F3</value></field>
           <field var='username'><value>kit</value></field>
           <field var='password' type='text-private'><value>hunter2</value></field>
           <field var='ocr'><value>7nHL3</value></field>
         </x>",
    );
    server.reply(&request, "");
    assert_eq!(done(submitted), Ok(()));
    server.expect_nothing();
}

#[test]
fn nothing_is_asked_or_told_without_tls() {
    let mut server = Script::client(Config::before_login(address("example.org")));
    let attempt = server.start(SignUp::new("kit", "hunter2"));
    server.open(&format!("<register xmlns='{NS_FEATURE}'/>{PLAIN}"));
    assert!(
        server
            .take_all()
            .iter()
            .all(|element| element.name() != "iq")
    );
    assert!(
        server
            .events()
            .iter()
            .any(|event| matches!(event, Event::GaveUp(_)))
    );
    assert!(done(attempt).is_err());
}

#[test]
fn refusals_are_told_apart() {
    let refused = |condition| {
        let mut server = guest();
        let attempt = server.start(SignUp::new("kit", "pw"));
        give_form(&mut server, "<username/><password/>");
        let request = server.take();
        server.refuse(&request, condition);
        server.expect_nothing();
        done(attempt).unwrap_err()
    };
    assert_eq!(refused("conflict"), Error::Conflict);
    assert_eq!(refused("service-unavailable"), Error::Unsupported);
    assert!(matches!(refused("not-allowed"), Error::NotAllowed(_)));
    assert!(matches!(refused("not-acceptable"), Error::NotAcceptable(_)));
}

#[test]
fn a_link_without_fields_is_a_redirection() {
    let mut server = guest();
    let form = server.start(FetchForm::server());
    give_form(
        &mut server,
        "<x xmlns='jabber:x:oob'><url>https://example.org/join</url></x>",
    );
    assert_eq!(
        done(form).unwrap_err().to_string(),
        r#"registration is not in-band: "https://example.org/join""#
    );
}

#[test]
fn support_is_probed_when_the_stream_feature_is_absent() {
    let mut server = guest();
    let supported = server.start(IsSupported);
    give_form(&mut server, "<username/><password/>");
    assert_eq!(done(supported), Ok(true));
}

#[test]
fn a_stream_that_is_ended_for_asking_has_no_registration_and_a_broken_one_may() {
    let mut server = guest();
    let supported = server.start(IsSupported);
    server.send("<stream:error><not-authorized xmlns='urn:ietf:params:xml:ns:xmpp-streams'/></stream:error>");
    assert_eq!(done(supported), Ok(false));

    let mut server = guest();
    let supported = server.start(IsSupported);
    server.cut();
    assert!(done(supported).unwrap_err().is_transient());
}

#[test]
fn a_bad_name_or_an_open_session_stops_a_sign_up_before_it_is_sent() {
    let mut server = guest();
    let attempt = server.start(SignUp::new("kit@other.test", "pw"));
    give_form(&mut server, "<username/><password/>");
    assert!(matches!(done(attempt), Err(Error::InvalidUsername(_))));
    server.expect_nothing();

    let mut server = Script::online(config());
    assert!(matches!(
        done(server.start(SignUp::new("ada", "pw"))),
        Err(Error::NotAllowed(_))
    ));
    server.expect_nothing();
}

#[test]
fn the_next_login_uses_the_new_password_only_if_our_server_took_it() {
    let change = ChangePassword::new("new");
    let at_gateway = change.clone().with_service(address("irc.test"), "ada");
    for (operation, host, is_taken, password) in [
        (&change, "example.org", true, "new"),
        (&change, "example.org", false, "secret"),
        (&at_gateway, "irc.test", true, "secret"),
    ] {
        let mut server = Script::online(config());
        let changed = server.start(operation.clone());
        let request = expect_set(
            &mut server,
            host,
            "<username>ada</username><password>new</password>",
        );
        match is_taken {
            true => server.reply(&request, ""),
            false => server.refuse(&request, "not-allowed"),
        }
        assert_eq!(done(changed).is_ok(), is_taken);
        reconnect(&mut server);
        expect_login(&mut server, "ada", password);
    }
}

#[test]
fn an_empty_password_is_never_sent() {
    let mut server = Script::online(config());
    let missing = forms::Error::Missing("password".into());
    assert_eq!(
        done(server.start(ChangePassword::new(""))),
        Err(missing.into())
    );
    server.expect_nothing();
}

#[test]
fn a_server_can_ask_for_the_old_password() {
    let mut server = Script::online(config());
    let first = server.start(ChangePassword::new("new"));
    server.take();
    server.send(
        "<iq type='error' id='{id}' from='example.org'><query xmlns='jabber:iq:register'>
           <x xmlns='jabber:x:data' type='form'>
             <field var='username'><required/></field>
             <field var='old_password'><required/></field>
             <field var='password'><required/></field>
           </x></query>
         <error type='modify'><not-authorized xmlns='urn:ietf:params:xml:ns:xmpp-stanzas'/></error></iq>",
    );
    let Err(Error::Incomplete(mut form)) = done(first) else {
        panic!("no form")
    };
    assert_eq!(
        form.missing().map(|field| field.var()).collect::<Vec<_>>(),
        [Some("old_password")]
    );
    form.fill("old_password", "secret").unwrap();
    server.start(ChangePassword::new("new").with_form(*form));
    let request = expect_set(
        &mut server,
        "example.org",
        "<x xmlns='jabber:x:data' type='submit'><field var='username'><value>ada</value></field>
         <field var='old_password'><value>secret</value></field>
         <field var='password'><value>new</value></field></x>",
    );
    server.reply(&request, "");
    reconnect(&mut server);
    expect_login(&mut server, "ada", "new");
}

#[test]
fn deleting_the_account_stops_the_client_and_leaving_a_service_does_not() {
    let mut server = Script::online(config());
    let left = server.start(Unregister::new(address("irc.test")));
    let request = expect_set(&mut server, "irc.test", "<remove/>");
    server.reply(&request, "");
    assert_eq!(done(left), Ok(()));

    let deleted = server.start(Unregister::account());
    let request =
        server.expect("<iq type='set'><query xmlns='jabber:iq:register'><remove/></query></iq>");
    server.reply(&request, "");
    server.send("<stream:error><not-authorized xmlns='urn:ietf:params:xml:ns:xmpp-streams'/></stream:error>");
    server.advance(std::time::Duration::from_secs(600));
    assert_eq!(done(deleted), Ok(()));
    assert!(server.link().is_none());
    let events = server.events();
    assert!(matches!(events.last(), Some(Event::Closed)), "{events:?}");
}
