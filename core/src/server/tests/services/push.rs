use super::*;

/// Bo's phone is registered and detached. Gives Ada's link and that of the push service.
fn registered(disk: &Arc<Disk>, push: Push) -> (Rig, LinkId, LinkId) {
    let (mut rig, ada, service, phone) = connected(disk, push);
    rig.on(phone).cut();
    (rig, ada, service)
}

/// The same, with the phone's link as well, which is still there.
fn connected(disk: &Arc<Disk>, push: Push) -> (Rig, LinkId, LinkId, LinkId) {
    let mut rig = Rig::new(
        config_of(domain())
            .with_storage(disk.clone())
            .with_module(push),
    );
    let (service, ada, phone) = (
        rig.far_side(),
        rig.log_in("ada@a.test/r"),
        managed(&mut rig, "bo@a.test/phone"),
    );
    let secret =
        "<x xmlns='jabber:x:data' type='submit'><field var='secret'><value>s3</value></field></x>";
    let enable =
        format!("<enable xmlns='urn:xmpp:push:0' jid='c.test' node='app'>{secret}</enable>");
    assert_eq!(rig.outcome(phone, "set", "", &enable), "result");
    write(&mut rig, ada, "connected");
    assert!(rig.take(service).is_empty());
    rig.send(phone, "<a xmlns='urn:xmpp:sm:3' h='3'/>");
    (rig, ada, service, phone)
}

fn write(rig: &mut Rig, link: LinkId, body: &str) {
    rig.send(
        link,
        &format!("<message type='chat' to='{BO}' id='{body}'><body>{body}</body></message>"),
    );
}

#[test]
fn a_detached_or_absent_device_is_woken_once_and_told_nothing() {
    let disk = Arc::default();
    let (mut rig, ada, service) = registered(&disk, Push::new());
    write(&mut rig, ada, "private");
    let push = rig.one(service).to_string();
    assert!(
        push.contains("node='app'")
            && push.contains("s3")
            && push.contains(&format!("from='{BO}'")),
        "{push}"
    );
    assert!(!push.contains("private") && !push.contains("ada"), "{push}");

    // After a restart, and although another device is there.
    let mut rig = Rig::new(
        config_of(domain())
            .with_storage(disk)
            .with_module(Push::new().with_sender(true).with_body(true)),
    );
    let (service, [ada, _]) = (
        rig.far_side(),
        rig.online(["ada@a.test/r", "bo@a.test/desk"]),
    );
    write(&mut rig, ada, "public");
    let push = rig.one(service).to_string();
    assert!(push.contains("public") && push.contains(ADA), "{push}");
}

#[test]
fn a_device_whose_link_was_dead_before_we_knew_is_woken_although_another_is_there() {
    let (mut rig, ada, service, phone) = connected(&Arc::default(), Push::new().with_body(true));
    let [_desk] = rig.online(["bo@a.test/desk"]);
    write(&mut rig, ada, "first");
    write(&mut rig, ada, "second");
    assert!(rig.take(service).is_empty());
    rig.on(phone).cut();
    let push = rig.one(service).to_string();
    assert!(push.contains("second"), "{push}");
}

#[test]
fn a_registration_ends_when_its_service_refuses_for_good_and_only_then() {
    let (mut rig, ada, service) = registered(&Arc::default(), Push::new());
    for (kind, condition) in [
        ("wait", "resource-constraint"),
        ("cancel", "remote-server-not-found"),
        ("cancel", "item-not-found"),
    ] {
        write(&mut rig, ada, condition);
        let id = rig.one(service).attr("id").unwrap().to_owned();
        let error = format!(
            "<error type='{kind}'><{condition} xmlns='urn:ietf:params:xml:ns:xmpp-stanzas'/></error>"
        );
        rig.send(
            service,
            &format!("<iq type='error' id='{id}' to='{BO}'>{error}</iq>"),
        );
    }
    write(&mut rig, ada, "later");
    assert!(rig.take(service).is_empty());
}
