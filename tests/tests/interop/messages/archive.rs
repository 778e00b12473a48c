use tercet::ext::chat::Source;
use tercet::ext::hints::Hint;
use tercet::ext::mam::{self, Policy, Query};
use tercet::ext::{ids, muc};
use tercet::{Error, Message};
use tercet_std::Client;
use tercet_tests::{Server, each_server};

use super::{chatter, hear};

fn bodies(client: &Client, query: Query) -> String {
    let cursor = query.with_page_size(2).into_cursor();
    let entries = std::iter::from_fn(|| client.run(cursor.next()).unwrap());
    entries
        .filter_map(|it| Some(it.message()?.body()?.to_owned()))
        .collect()
}

tercet_tests::each_stock_server!(
    the_accounts_archive_is_paged_both_ways,
    a_rooms_archive_is_paged
);
tercet_tests::own_server!(
    the_accounts_archive_is_paged_both_ways,
    preferences_decide_what_is_archived,
    a_rooms_archive_is_paged
);
each_server!(the_accounts_archive_is_paged_both_ways);
fn the_accounts_archive_is_paged_both_ways(server: Server) {
    let account = server.shared().account("ada");
    let (ada, kit) = (chatter(&account), chatter(&server.shared().account("kit")));
    kit.send(Message::chat(ada.address(), "secret").with_child(Hint::NoStore))
        .unwrap();
    let heard = ["1", "2", "3", "4", "5"].map(|body| {
        kit.send(Message::chat(ada.address(), body)).unwrap();
        hear(&ada, body)
    });
    let second = ada
        .run(ids::Verify::new(heard[1].message()))
        .unwrap()
        .unwrap();
    assert_eq!(heard[1].reference().stanza_id(), Some(second.id()));

    assert_eq!(
        bodies(&ada, Query::new().with_peer(kit.address().to_bare())),
        "12345"
    );
    assert_eq!(bodies(&ada, Query::new().newest_first()), "54321");
    assert_eq!(bodies(&ada, Query::new().with_after(second.id())), "345");
    assert_eq!(
        bodies(&ada, Query::new().with_peer(server.shared().room())),
        ""
    );
    assert_eq!(
        bodies(
            &ada,
            Query::new().with_end(std::time::UNIX_EPOCH + std::time::Duration::from_secs(1))
        ),
        ""
    );

    let phone = chatter(&account);
    assert_eq!(
        phone.run(mam::CatchUp::new(Query::new().with_after(second.id()))),
        Ok(None)
    );
    assert_eq!(hear(&phone, "5").source(), Source::History);

    assert!(
        ada.run(mam::FetchFields::new())
            .unwrap()
            .field("with")
            .is_some()
    );
    let metadata = ada.run(mam::FetchMetadata::new());
    if server == Server::Ejabberd {
        return assert!(matches!(metadata, Err(Error::Unsupported(_))));
    }
    assert_eq!(
        metadata.unwrap().last().map(|it| it.id()),
        heard[4].reference().stanza_id()
    );
    assert_eq!(bodies(&ada, Query::new().with_ids([second.id()])), "2");
    assert_eq!(
        bodies(&ada, Query::new().newest_first().with_flipped(true)),
        "54321"
    );
}

each_server!(preferences_decide_what_is_archived);
fn preferences_decide_what_is_archived(server: Server) {
    let [ada, kit] = ["ada", "kit"].map(|it| chatter(&server.shared().account(it)));
    let preferences = mam::Preferences::new(Policy::Always).with_never(kit.address().to_bare());
    ada.run(mam::SetPreferences::new(preferences.clone()))
        .unwrap();
    assert_eq!(ada.run(mam::FetchPreferences).unwrap(), preferences);
    kit.send(Message::chat(ada.address(), "1")).unwrap();
    hear(&ada, "1");
    assert_eq!(bodies(&ada, Query::new()), "");
}

each_server!(a_rooms_archive_is_paged);
fn a_rooms_archive_is_paged(server: Server) {
    let (ada, room) = (
        chatter(&server.shared().account("ada")),
        server.shared().room(),
    );
    ada.run(muc::Create::new(&room, "ada")).unwrap();
    let posts = ["1", "2", "3"].map(|body| ada.run(muc::Post::new(&room, body)).unwrap());
    assert_eq!(bodies(&ada, Query::room(&room).newest_first()), "321");
    let first = ada.run(ids::Verify::new(&posts[0])).unwrap().unwrap();
    assert_eq!(
        bodies(&ada, Query::room(&room).with_after(first.id())),
        "23"
    );
}
