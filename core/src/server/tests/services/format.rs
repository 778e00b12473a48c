//! The records of each format, against their fixtures.

use super::*;

const PUBSUB: &str = "xmlns='http://jabber.org/protocol/pubsub'";

#[test]
fn every_kind_of_record_of_each_format_is_still_read() {
    is_read(&format_1());
    is_read(&fixture(include_str!("../format-2.tsv")));
}

#[test]
fn format_1_lasts_until_a_node_changes_and_then_loses_no_item() {
    let disk = Arc::new(Disk::default());
    disk.write(&format_1()).unwrap();
    let format = || {
        disk.read(&Scan::key("", "format")).unwrap()[0]
            .value()
            .to_vec()
    };
    let mut rig = rig_on(&disk);
    let ada = rig.log_in("ada@a.test/r");
    rig.chat(ada, BO, "hi");
    assert_eq!(format(), b"1");
    let leave = format!("<pubsub {PUBSUB}><unsubscribe node='n' jid='{ADA}'/></pubsub>");
    assert_eq!(rig.outcome(ada, "set", BO, &leave), "result");
    assert_eq!(format(), b"2");
    let mut rig = rig_on(&disk);
    let ada = rig.log_in("ada@a.test/r");
    let items = rig.ask(
        ada,
        "get",
        BO,
        &format!("<pubsub {PUBSUB}><items node='n'/></pubsub>"),
    );
    assert_eq!(items.to_string().matches(">one<").count(), 1);
}

fn is_read(records: &[Change]) {
    let disk = Arc::new(Disk::default());
    disk.write(records).unwrap();
    let mut rig = rig_on(&disk);
    let (bo, far) = (rig.log_in("bo@a.test/r"), rig.far_side());
    assert_eq!(
        rig.roster(bo),
        ["cy@a.test to Cy approved [Choir]", "far@c.test from ask"]
    );
    let unchanged = rig.ask(
        bo,
        "get",
        "",
        "<query xmlns='jabber:iq:roster' ver='ff-7-0'/>",
    );
    assert_eq!(unchanged.children().count(), 0);
    let pubsub = |content| format!("<pubsub {PUBSUB}>{content}</pubsub>");
    let private =
        |text| format!("<query xmlns='jabber:iq:private'><x xmlns='urn:x'>{text}</x></query>");
    for (request, answer) in [
        (
            "<blocklist xmlns='urn:xmpp:blocking'/>",
            "<blocklist xmlns='urn:xmpp:blocking'><item jid='spam.test'/></blocklist>",
        ),
        (
            "<vCard xmlns='vcard-temp'/>",
            "<vCard xmlns='vcard-temp'><FN>Bo</FN></vCard>",
        ),
        (
            "<query xmlns='jabber:iq:last'/>",
            "<query xmlns='jabber:iq:last' seconds='60'>home</query>",
        ),
        (&private(""), &private("mine")),
    ] {
        assert_has(&rig.ask(bo, "get", "", request), answer);
    }
    let ada = rig.log_in("ada@a.test/r");
    let items = pubsub("<items node='n'><item id='1'><x xmlns='urn:x'>one</x></item></items>");
    assert_has(
        &rig.ask(ada, "get", BO, &pubsub("<items node='n'/>")),
        &items,
    );
    let subscribed = pubsub("<subscriptions><subscription node='n'/></subscriptions>");
    assert_has(
        &rig.ask(ada, "get", BO, &pubsub("<subscriptions/>")),
        &subscribed,
    );
    let refusal = rig.outcome(far, "get", BO, &pubsub("<items node='n'/>"));
    assert_eq!(refusal, "not-allowed closed-node");
    rig.send(bo, "<presence/>");
    assert_eq!(rig.gists(bo)[1..], ["subscribe ada@a.test", "stored"]);
}

#[test]
fn a_damaged_record_is_named_and_its_account_left_untouched() {
    for key in [
        "roster/version",
        "roster/item/cy@a.test",
        "pep/node/n",
        "offline/size/1",
    ] {
        let disk = Arc::new(Disk::default());
        disk.write(&format_1()).unwrap();
        disk.write(&[Change::put(BO, key, "<item/>")]).unwrap();
        let mut rig = rig_on(&disk);
        let ada = rig.log_in("ada@a.test/r");
        disk.writes.store(0, Relaxed);
        rig.chat(ada, BO, "hi");
        assert_eq!(rig.gists(ada), ["internal-server-error"]);
        let event = rig.events().pop();
        assert!(matches!(&event, Some(Event::StoreFailed(why)) if why.to_string().contains(key)));
        assert_eq!(disk.writes.load(Relaxed), 0);
    }
}

#[test]
fn a_stored_invitation_is_still_honoured() {
    let disk = Arc::new(Disk::default());
    (disk.write(&fixture(include_str!("../invitation-2.tsv")))).unwrap();
    let config = config().with_storage(disk);
    let mut rig = Rig::new(config.with_module(Administration::new("admin")));
    let (link, _) = rig.open_stream("a.test");
    let sign_up = |name| {
        format!(
            "<query xmlns='jabber:iq:register'><username>{name}</username><password>pw</password></query>"
        )
    };
    let preauth = "<preauth xmlns='urn:xmpp:pars:0' token='fixture'/>".to_owned();
    let outcomes =
        [preauth, sign_up("ed"), sign_up("di")].map(|it| rig.outcome(link, "set", "", &it));
    assert_eq!(outcomes, ["result", "not-acceptable", "result"]);
    let di = rig.log_in("di@a.test/r");
    assert_eq!(rig.roster(di), ["ada@a.test both"]);
}

#[test]
fn a_stored_upload_slot_expires_and_frees_its_share_of_the_quota() {
    let disk = Arc::new(Disk::default());
    (disk.write(&fixture(include_str!("../slot-2.tsv")))).unwrap();
    let count = || disk.read(&Scan::prefix("files.a.test", "")).unwrap().len();
    assert_eq!(count(), 2);
    let uploads = Uploads::new(
        "files.a.test",
        "https://a.test/",
        Arc::new(MemoryFiles::new()),
    );
    let mut rig = Rig::new(
        config()
            .with_storage(disk.clone())
            .with_uploads(uploads.unwrap()),
    );
    let ada = rig.log_in("ada@a.test/r");
    assert_eq!(count(), 0);

    // So does one whose account is removed.
    let request = "<request xmlns='urn:xmpp:http:upload:0' filename='a' size='1'/>";
    assert_eq!(rig.outcome(ada, "get", "files.a.test", request), "result");
    assert_eq!(count(), 2);
    rig.with(|server, now| server.unregister(now, &ADA.parse().unwrap()));
    assert_eq!(count(), 0);
}
