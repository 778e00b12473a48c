//! Rooms, their bookmarks and hats, and MIX channels.

use tercet::Message;
use tercet::ext::{bookmarks, chat, colour, hats, mix, muc};
use tercet::stanza::MessageKind;

use super::{Words, build, contacts, run};

calls! { |s, w, m|
    "join" => {
        let history = build!(
            w, muc::History::new(),
            with_max_messages(parse), with_max_chars(parse), with_max_age(seconds), with_since(date),
        );
        let join = muc::Join::new(w.bare()?, w.text()?).with_history(history);
        let join = join.with_presence(contacts::own_presence(w));
        let join = match w.text().as_deref() {
            Some("locked") => join.with_creation(muc::Creation::Locked),
            Some("existing") => join.with_creation(muc::Creation::Refuse),
            _ => join,
        };
        run(s, build!(w, join, with_password(text))).await?
    },
    "create" => run(s, muc::Create::new(w.bare()?, w.text()?).with_config(config(w))).await?,
    "leave" => run(s, build!(w, muc::Leave::new(w.bare()?), with_reason(text))).await?,
    "post" => {
        let message = Message::new(MessageKind::GroupChat);
        let (room, message) = (w.bare()?, message.with_body(w.text()?));
        let message = w.elements().into_iter().fold(message, Message::with_child);
        run(s, muc::Post::message(room, build!(w, message, with_id(text)))).await?
    },
    "room" => {
        let room = w.bare()?;
        run(s, muc::List).await;
        run(s, muc::Lookup::new(&room)).await;
        run(s, muc::Check::new(&room)).await;
        run(s, muc::FetchNickname::new(&room)).await;
        run(s, muc::FetchInfo::new(room)).await?
    },
    "room.config" => run(s, muc::FetchConfig::new(w.bare()?)).await?,
    "room.configure" => run(s, muc::Configure::new(w.bare()?, config(w))).await?,
    "room.destroy" => {
        let destroy = muc::Destroy::new(w.bare()?);
        let destroy = build!(w, destroy, with_reason(text), with_successor(bare), with_password(text));
        run(s, destroy).await?
    },
    "room.subject" => run(s, muc::SetSubject::new(w.bare()?, w.text().unwrap_or_default())).await?,
    "room.rename" => run(s, muc::Rename::new(w.bare()?, w.text()?)).await?,
    "room.presence" => run(s, muc::SetPresence::new(w.bare()?, contacts::own_presence(w))).await?,
    "room.members" => run(s, muc::FetchMembers::new(w.bare()?)).await?,
    "room.affiliations" => run(s, muc::FetchAffiliations::new(w.bare()?, w.parse()?)).await?,
    "room.roles" => run(s, muc::FetchRoles::new(w.bare()?, w.parse()?)).await?,
    "room.affiliate" => {
        let set = muc::SetAffiliation::new(w.bare()?, w.bare()?, w.parse()?);
        run(s, build!(w, set, with_nickname(text), with_reason(text))).await?
    },
    "room.affiliate-all" => {
        let (room, affiliation) = (w.bare()?, w.parse::<muc::Affiliation>()?);
        let all = w.all::<tercet::BareAddress>()?.into_iter().map(|it| (it, affiliation));
        run(s, build!(w, muc::SetAffiliations::new(room, all), with_reason(text))).await?
    },
    "room.role" => {
        let set = muc::SetRole::new(w.bare()?, w.text()?, w.parse()?);
        run(s, build!(w, set, with_reason(text))).await?
    },
    "room.role-all" => {
        let (room, role) = (w.bare()?, w.parse::<muc::Role>()?);
        let all = w.texts()?.into_iter().map(|it| (it, role));
        run(s, build!(w, muc::SetRoles::new(room, all), with_reason(text))).await?
    },
    "room.moderate" => {
        let entry: chat::Entry = m.recall(w.count())?;
        let (room, id) = (entry.reference().conversation().to_bare(), entry.reference().stanza_id()?);
        run(s, build!(w, muc::Moderate::new(room, id), with_reason(text))).await?
    },
    "room.voice" => run(s, muc::RequestVoice::new(w.bare()?)).await?,
    "room.grant" => run(s, m.recall::<muc::VoiceRequest>(0)?.grant()).await?,
    "room.admit" => {
        let request: muc::RegistrationRequest = m.recall(0)?;
        s.send(if w.flag()? { request.approve() } else { request.deny() }).await.ok()?
    },
    "invite" => {
        let invite = match w.has("direct") {
            true => muc::Invite::direct(w.bare()?, w.address()?),
            false => muc::Invite::mediated(w.bare()?, w.address()?),
        };
        run(s, build!(w, invite, with_reason(text), with_password(text), with_thread(text))).await?
    },
    "invite.accept" => run(s, m.recall::<muc::Invitation>(0)?.accept(w.text()?)).await?,
    "invite.decline" => {
        run(s, build!(w, m.recall::<muc::Invitation>(0)?.decline(), with_reason(text))).await?
    },
    "bookmarks" => run(s, bookmarks::Fetch).await?,
    "bookmark" => {
        let bookmark = build!(
            w, bookmarks::Bookmark::new(w.bare()?),
            with_autojoin(flag), with_name(text), with_nickname(text), with_password(text),
        );
        let bookmark = w.elements().into_iter().fold(bookmark, bookmarks::Bookmark::with_extension);
        let save = bookmarks::Save::new(bookmark);
        run(s, w.text().into_iter().fold(save, bookmarks::Save::without_extensions)).await?
    },
    "bookmark.edit" => run(s, build!(
        w, bookmarks::Edit::new(w.bare()?),
        with_autojoin(flag), with_pinned(flag), with_notify(parse), with_notify_here(parse),
    )).await?,
    "bookmark.remove" => run(s, bookmarks::Remove::new(w.bare()?)).await?,
    "hats" => {
        let room = w.bare()?;
        run(s, hats::Fetch::new(&room)).await;
        run(s, hats::FetchAssigned::new(room)).await?
    },
    "hat.create" => run(s, hats::Create::new(w.bare()?, hat(w)?)).await?,
    "hat.destroy" => run(s, hats::Destroy::new(w.bare()?, w.text()?)).await?,
    "hat.assign" => run(s, hats::Assign::new(w.bare()?, w.bare()?, hat(w)?)).await?,
    "hat.unassign" => run(s, hats::Unassign::new(w.bare()?, w.bare()?, w.text()?)).await?,
    "channel.create" => run(s, build!(w, mix::Create::new(w.address()?), with_name(text))).await?,
    "channel.destroy" => run(s, mix::Destroy::new(w.bare()?)).await?,
    "channel.join" => run(s, mix::Join::new(w.bare()?, w.text()?)).await?,
    "channel.leave" => run(s, mix::Leave::new(w.bare()?)).await?,
    "channel.post" => run(s, mix::Post::new(w.bare()?, w.text()?)).await?,
    "channel.rename" => run(s, mix::SetNickname::new(w.bare()?, w.text()?)).await?,
    "channel.participants" => run(s, mix::FetchParticipants::new(w.bare()?)).await?,
}

fn config(words: &Words) -> muc::Config {
    let config = build!(
        words,
        muc::Config::new(),
        with_name(text),
        with_description(text),
        with_password(text),
        with_members_only(flag),
        with_moderated(flag),
        with_non_anonymous(flag),
        with_open_subject(flag),
        with_persistent(flag),
        with_public(flag),
    );
    let mut other = words.option("value").unwrap_or_default();
    match (other.text(), other.texts()) {
        (Some(name), Some(values)) => config.with_value(&name, values),
        _ => config,
    }
}

fn hat(words: &mut Words) -> Option<hats::Hat> {
    let uri = words.text()?;
    Some(hats::Hat::new(&uri, "A hat").with_hue(colour::Hue::of(&uri)))
}
