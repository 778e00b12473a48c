//! Reads every part of a result or an event, as an application may. Many parts are only worked out
//! from what a peer sent when they are asked for, and so could panic then.

use std::collections::BTreeMap;
use std::hint::black_box;
use std::sync::Arc;
use std::time::Duration;

use tercet::ext::*;
use tercet::xml::Element;
use tercet::{Address, BareAddress, Iq, Message, Presence, dispatch, omemo, stanza, timeline};

pub(super) trait Parts {
    fn read(&self) {}
}

macro_rules! whole {
    ($($kind:ty),+ $(,)?) => { $(impl Parts for $kind {})+ };
}

/// For each type: its plain parts, `[those that give any number of values with parts]`, and
/// `{those that give one}`.
macro_rules! parts {
    ($($kind:ty: $($plain:ident)* $([$($many:ident)+])? $({$($one:ident)+})?;)+) => {$(
        impl Parts for $kind {
            fn read(&self) {
                $(let _ = black_box(self.$plain());)*
                $($(self.$many().into_iter().for_each(|it| it.read());)+)?
                $($(self.$one().read();)+)?
            }
        }
    )+};
}

whole! {
    (), bool, u8, String, Duration, Address, BareAddress, Element, muc::Affiliation, muc::Standing,
    bytestream::Stream, call::Error,
}

parts! {
    avatar::Avatar: bytes dimensions id media_type;
    avatar::Error: is_transient;
    avatar::Info: dimensions id media_type size url;
    avatar::Reference: id [infos];
    blocking::Blocklist: is_empty len [iter];
    bob::Data: bytes cid matches_cid max_age media_type uri;
    bookmarks::Bookmark: extensions is_autojoin is_pinned name nickname notify password room;
    bytestream::Error: is_transient;
    bytestream::Offer: id method sender;
    call::Call: has_video id is_outgoing peer;
    call::Candidate: line mid;
    call::IceServer: credential url username;
    chat::Entry: action is_live source stamp text [links replied_to] {message reference};
    chat::Reference: author conversation id is_encrypted is_group_chat is_own own_address sender;
    commands::Note: kind text;
    commands::Stage: default_action extensions has_failed node session_id status [form notes];
    commands::Step: {stage};
    disco::Identity: category kind lang name;
    disco::Info: features node [forms identities];
    disco::Item: address name node;
    disco::Items: invalid node [items summary];
    disco::Service: address {info};
    dispatch::Error: condition is_transient;
    dispatch::Undelivered: may_have_arrived reason stanza to_string;
    external_services::Service:
        change expiry host is_restricted kind name password port transport username [form];
    files::Downloaded<Vec<u8>>: is_verified size;
    files::Error: is_transient;
    files::Metadata:
        date description dimensions duration media_type name safe_name size [hashes thumbnails];
    files::Share: disposition id [sources] {metadata};
    files::Source: is_encrypted url;
    files::Thumbnail: dimensions media_type uri;
    forms::Choice: label value;
    forms::Field: description extensions flag is_required kind label value var [choices media];
    forms::Form:
        extensions form_type instructions kind title to_submission [columns fields missing rows];
    forms::Media: height width [sources];
    forms::Row: [fields];
    forms::Source: media_type uri;
    gateway::Prompt: description label;
    hashes::Hash: algorithm value;
    hats::Hat: hue title uri;
    ids::StanzaId: by id;
    jingle::Action: payloads verb [contents reason];
    jingle::Content: creator description name reference security senders transport;
    jingle::Dialog: id is_active peer role [ending];
    jingle::Error: condition is_transient to_string;
    jingle::Reason: condition detail text;
    last_activity::LastActivity: elapsed status;
    mam::Archived: archive id query_id stamp [message];
    mam::End: id stamp;
    mam::Metadata: [first last];
    mam::Page: count is_stable [entries next];
    mam::Preferences: always never policy;
    mam::Query: archive end form id is_flipped node page peer start;
    mix::Participant: account id nickname;
    muc::Departure: actor cause reason;
    muc::Error: condition is_transient;
    muc::Info:
        description has_occupant_ids has_password is_members_only is_moderated is_non_anonymous
        is_persistent is_public lang name occupant_count [form] {disco};
    muc::Invitation: inviter is_direct password reason room thread;
    muc::Item: affiliation nickname reason role;
    muc::Occupant: address affiliation id nickname real_address role {presence};
    muc::RegistrationRequest: nickname room {form};
    muc::Room: address is_complete is_joined is_new nickname [info occupants own subject];
    muc::Subject: author text;
    muc::VoiceRequest: nickname real_address room;
    offline::Header: node sender;
    omemo::Decided: untold;
    omemo::Decrypted:
        device_id fingerprint is_mistimed sender source trust unprotected version written_at
        {message};
    omemo::Device: fingerprint id label owner trust version;
    omemo::Encrypted: device_count exposed message omitted [skipped];
    omemo::Error: is_transient;
    omemo::FileLink: url;
    omemo::Skipped: device_id owner reason;
    omemo::TrustChange: fingerprint owner trust;
    omemo::Undecryptable: is_duplicate sender unprotected {error};
    oob::Link: description url;
    paging::Summary: count first index last;
    privilege::Permissions:
        has_roster_pushes may_edit_rosters may_read_rosters may_send_messages sees_contacts
        sees_users;
    pubsub::Affiliate: affiliation entity node;
    pubsub::Application: node service subscriber;
    pubsub::Config: access is_persistent max_items send_last {form};
    pubsub::Item: id payload publisher;
    pubsub::Node: name service;
    pubsub::Page: [items summary];
    pubsub::Published: id;
    pubsub::Subscription: expiry id needs_options node state subscriber;
    pubsub::Support: is_personal;
    read_state::Mark: conversation id;
    references::Reference: anchor kind range uri;
    register::Error: is_transient;
    register::Registration: instructions is_registered is_removal url [missing] {form};
    roster::Item: address groups is_pending is_pre_approved name subscription;
    roster::Request: moved_from reason sender {presence};
    roster::Roster: account groups invalid is_empty len version [iter];
    search::Criteria: instructions page {form};
    search::Results: [columns rows summary];
    stanza::StanzaError: alternate application by code condition kind lang text to_string;
    styling::Span<'_>:
        bytes is_code is_code_block is_directive is_emphasised is_strong is_struck quote_depth;
    time::Time: offset utc;
    timeline::Conversation:
        address is_encrypted is_pinned kind mentions name notify unread [last];
    timeline::Entry:
        account amendment_state author conversation failure is_edited is_encrypted is_own
        is_retracted is_unread kind mentions_us message_id protection sender stanza_id state text
        time uploads [message reactions reply];
    timeline::Error: is_transient;
    timeline::Gap: end start;
    timeline::Page: has_earlier has_later [entries gaps];
    timeline::Reaction: emoji is_own senders;
    timeline::Reply: original sender text;
    transfer::Error: is_transient;
    transfer::Offer: is_open is_resumable protection sender {metadata};
    transfer::Received<Vec<u8>>: is_verified route size;
    transfer::Sent: is_confirmed offset route;
    upload::Downloaded<Vec<u8>>: media_type size;
    upload::Error: is_transient;
    upload::Service: address max_size;
    upload::Slot: download_url headers upload_url;
    upload::Uploaded: url;
    vcard::Entry: kind value;
    vcard::VCard: is_empty photo [entries];
    vcard4::Property: name preference types value;
    vcard4::VCard: full_name [properties];
    version::Version: name os version;
    Iq: kind lang payload [error];
    Presence: kind priority show status [error];
}

impl Parts for Message {
    fn read(&self) {
        black_box((
            self.subject(),
            self.thread(),
            self.body_in("de"),
            self.bodies().count(),
        ));
        black_box((
            files::Share::caption(self),
            spoiler::Spoiler::of(self, "en"),
        ));
        black_box((muc::is_private(self), offline::node(self)));
        self.error().read();
        styling::of(self).read();
        references::Reference::all(self).for_each(|it| it.read());
        let body = self.body().unwrap_or_default();
        for mention in references::Mention::all(self) {
            black_box((
                mention.address(),
                mention.text(body),
                references::contains_nickname(body, "ada"),
            ));
        }
        for mut share in files::Share::all(self) {
            black_box(files::Attached::find(self).map(|it| it.apply(&mut share, true)));
            for thumbnail in share.metadata().thumbnails() {
                black_box(thumbnail.bytes(self));
            }
        }
        for uri in body.split(' ').filter_map(|it| it.parse::<uri::Uri>().ok()) {
            assert_eq!(uri.to_string().parse().as_ref(), Ok(&uri), "{uri}");
            black_box((
                uri.account(),
                uri.action(),
                uri.fragment(),
                uri.parameter("body"),
            ));
            black_box(uri.address().map(escaping::name));
        }
        let hue = colour::Hue::of(body);
        let palette = colour::Palette::new([[200, 0, 0], [0, 90, 0], hue.to_rgb(1.0, 0.5)]);
        black_box((
            palette.closest(hue),
            escaping::address(body, "a.test").is_ok(),
        ));
    }
}

impl<T: Parts> Parts for Option<T> {
    fn read(&self) {
        self.iter().for_each(T::read);
    }
}

impl<T: Parts> Parts for Vec<T> {
    fn read(&self) {
        self.iter().for_each(T::read);
    }
}

impl<T: Parts> Parts for Arc<T> {
    fn read(&self) {
        T::read(self);
    }
}

impl<A: Parts, B: Parts> Parts for (A, B) {
    fn read(&self) {
        self.0.read();
        self.1.read();
    }
}

impl<K, V: Parts> Parts for BTreeMap<K, V> {
    fn read(&self) {
        self.values().for_each(V::read);
    }
}
