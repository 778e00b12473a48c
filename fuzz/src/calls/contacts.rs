//! The roster, presence, blocking and profiles.

use tercet::Presence;
use tercet::ext::{avatar, blocking, idle, ids, nick, presence, roster, vcard, vcard4};

use super::{Words, build, run};

calls! { |s, w, m|
    "presence" => {
        let mut own = own_presence(w);
        own.set_recipient(w.address());
        s.send(own).await.ok()?
    },
    "presences" => run(s, presence::Lookup::new(w.address()?)).await?,
    "roster" => {
        let roster = run(s, roster::Fetch).await?;
        let again = roster::Roster::import(&roster.export()).expect("an export can be imported");
        assert!(again.iter().eq(roster.iter()), "{again:?} {roster:?}");
        m.keep(roster)
    },
    "add" => {
        run(s, build!(w, roster::Add::new(w.address()?), with_name(text), with_group(text))).await?
    },
    "remove" => run(s, roster::Remove::new(w.address()?)).await?,
    "rename" => run(s, roster::Rename::new(w.address()?, w.text()?)).await?,
    "regroup" => run(s, roster::Regroup::new(w.address()?, w.texts()?)).await?,
    "subscribe" => run(s, build!(w, roster::Subscribe::new(w.address()?), with_reason(text))).await?,
    "unsubscribe" => run(s, roster::Unsubscribe::new(w.address()?)).await?,
    "accept" => run(s, roster::Accept::new(w.address()?)).await?,
    "refuse" => run(s, roster::Refuse::new(w.address()?)).await?,
    "approve" => run(s, roster::PreApprove::new(w.address()?)).await?,
    "moved.publish" => run(s, roster::moved::Publish::new(w.address()?)).await?,
    "moved.announce" => {
        let old = roster::Roster::import(&w.element()?.to_string()).ok();
        run(s, roster::moved::Announce::new(old?)).await?
    },
    "moved.follow" => run(s, roster::moved::Follow::new(m.recall(0)?)).await?,
    "block" => run(s, blocking::Block::new(w.all::<tercet::Address>()?)).await?,
    "unblock" => {
        let named = w.address().map(|it| blocking::Unblock::new([it]));
        run(s, named.unwrap_or_else(blocking::Unblock::all)).await?
    },
    "blocked" => run(s, blocking::Fetch).await?,
    "report" => {
        let report = blocking::Report::new(w.address()?, w.parse()?);
        let report = report.with_message(ids::StanzaId::new("1", s.address())).with_text("en", "Rude");
        run(s, build!(w, report, with_origin_report_allowed(flag), with_third_party_report_allowed(flag))).await?
    },
    "nick" => run(s, w.bare().map_or_else(nick::Fetch::own, nick::Fetch::new)).await?,
    "nick.publish" => run(s, w.text().map_or_else(nick::Publish::none, nick::Publish::new)).await?,
    "avatar" => {
        let fetch = match w.address() {
            Some(owner) => avatar::Fetch::new(owner),
            None => avatar::Fetch::from(&m.recall::<avatar::Reference>(0)?),
        };
        run(s, build!(w, fetch, with_max_size(parse))).await?
    },
    "avatar.publish" => {
        let publish = match w.has("public") {
            true => avatar::Publish::public(image(w.count())),
            false => avatar::Publish::for_contacts(image(w.count())),
        };
        run(s, build!(w, publish, with_max_size(parse))).await?
    },
    "avatar.remove" => run(s, avatar::Remove).await?,
    "avatar.room" => run(s, avatar::SetForRoom::new(w.bare()?, w.parse().map(image))).await?,
    "card" => run(s, w.address().map_or_else(vcard::Fetch::own, vcard::Fetch::new)).await?,
    "card.publish" => {
        let card = tercet::stanza::Payload::read(w.element()?.view()).ok()?;
        run(s, build!(w, vcard::Publish::new(card), with_owner(address))).await?
    },
    "card.edit" => {
        let (field, value, photo) = (w.parse()?, w.text()?, w.parse().map(image));
        run(s, vcard::Edit::new(move |card| {
            card.set(field, &value);
            card.retain_entries(|it| !it.has_flag("WORK"));
            card.push(vcard::Entry::email(&value).with_flag("WORK"));
            card.push(vcard::Entry::phone(&value));
            card.push(vcard::Entry::postal().with_part("LOCALITY", &value));
            match photo {
                Some(photo) => card.set_photo("image/gif", photo.bytes()),
                None => card.remove_photo(),
            }
        })).await?
    },
    "card4" => run(s, w.bare().map_or_else(vcard4::Fetch::own, vcard4::Fetch::new)).await?,
    "card4.publish" => {
        let publish = vcard4::Publish::new(card(w)?);
        run(s, build!(w, publish, with_access(parse))).await?
    },
    "card4.contacts" => run(s, vcard4::FetchContacts).await?,
    "card4.save" => run(s, vcard4::SaveContact::new(w.bare()?, card(w)?)).await?,
    "card4.remove" => run(s, vcard4::RemoveContact::new(w.bare()?)).await?,
}

pub(super) fn own_presence(words: &mut Words) -> Presence {
    let presence = match words.has("unavailable") {
        true => Presence::unavailable(),
        false => Presence::available(),
    };
    let mut presence = build!(
        words,
        presence,
        with_priority(parse),
        with_show(parse),
        with_status(text)
    );
    if let Some(since) = words.option("idle").and_then(|mut it| it.date()) {
        presence.push_child(idle::Idle::new(since));
    }
    (words.elements().into_iter()).fold(presence, Presence::with_child)
}

fn image(padding: usize) -> avatar::Avatar {
    let mut bytes = b"GIF89a\x01\0\x01\0\0\0\0".to_vec();
    bytes.resize(bytes.len() + padding % 70_000, 0);
    avatar::Avatar::new(bytes)
}

fn card(words: &mut Words) -> Option<vcard4::VCard> {
    use vcard4::Property;
    let name = words.text()?;
    let mut card = vcard4::VCard::new().with(Property::new("n").with_part("given", &name));
    card.set(Property::text("fn", &name));
    card.push(
        Property::uri("tel", "tel:1")
            .with_type("home")
            .with_preference(1),
    );
    Some((words.elements().into_iter()).fold(card, |card, it| card.with(it.into())))
}
