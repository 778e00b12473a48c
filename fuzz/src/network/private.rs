//! Vera, whom no input can speak for. She keeps a word in every place that is hers alone.

use tercet::Stanza;

/// Nobody else may ever be sent it. It is her resource too, which a semi-anonymous room hides.
pub(super) const PRIVATE: &str = "private-5d0a";

pub(super) fn stanzas() -> impl Iterator<Item = Stanza> {
    let form = |kind: &str, fields: &[(&str, &str)]| {
        let fields = [("FORM_TYPE", kind)]
            .into_iter()
            .chain(fields.iter().copied());
        let field = |(name, value)| format!("<field var='{name}'><value>{value}</value></field>");
        let fields = String::from_iter(fields.map(field));
        format!("<x xmlns='jabber:x:data' type='submit'>{fields}</x>")
    };
    let set = |to: &str, payload: String| format!("<iq type='set' id='1' to='{to}'>{payload}</iq>");
    let publish = |to, node, access| {
        let kind = "http://jabber.org/protocol/pubsub#publish-options";
        let options = form(kind, &[("pubsub#access_model", access)]);
        set(
            to,
            format!(
                "<pubsub xmlns='http://jabber.org/protocol/pubsub'><publish node='{node}'>\
             <item id='{PRIVATE}'><note xmlns='urn:note'/></item></publish>\
             <publish-options>{options}</publish-options></pubsub>"
            ),
        )
    };
    let room = |room: &str, is_closed| {
        let fields = [
            ("muc#roomconfig_membersonly", is_closed),
            ("muc#roomconfig_persistentroom", "1"),
        ];
        let config = form("http://jabber.org/protocol/muc#roomconfig", &fields);
        [
            format!(
                "<presence to='{room}/vera'><x xmlns='http://jabber.org/protocol/muc'/></presence>"
            ),
            set(
                room,
                format!("<query xmlns='http://jabber.org/protocol/muc#owner'>{config}</query>"),
            ),
        ]
    };
    let post =
        |room, body| format!("<message type='groupchat' to='{room}'><body>{body}</body></message>");
    let (own, den, porch) = ("vera@a.test", "den@rooms.a.test", "porch@rooms.a.test");
    let rest = [
        post(den, PRIVATE),
        post(porch, "Welcome"),
        format!("<presence><status>{PRIVATE}</status></presence>"),
        format!("<message type='chat' to='{own}'><body>{PRIVATE}</body></message>"),
        set(
            own,
            format!("<query xmlns='jabber:iq:roster'><item jid='{PRIVATE}@c.test'/></query>"),
        ),
        set(
            own,
            format!(
                "<query xmlns='jabber:iq:private'><note xmlns='urn:note'>{PRIVATE}</note></query>"
            ),
        ),
        set(
            own,
            format!("<block xmlns='urn:xmpp:blocking'><item jid='{PRIVATE}.test'/></block>"),
        ),
        publish(own, "urn:note", "whitelist"),
        publish(own, "news", "presence"),
    ];
    let all = [room(den, "1"), room(porch, "0")]
        .into_iter()
        .flatten()
        .chain(rest);
    all.map(|it| it.parse().unwrap())
}
