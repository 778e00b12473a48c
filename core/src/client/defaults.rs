use crate::dispatch::Extensions;
use crate::ext;

/// The extensions that every client starts with. None of them announces presence.
pub(super) fn extensions() -> Extensions {
    let mut extensions = Extensions::default();
    extensions.insert(ext::ping::Responder::new());
    extensions.insert(ext::csi::ClientState::new());
    extensions.insert(ext::disco::Discovery::default());
    extensions.insert(ext::caps::Capabilities::default());
    extensions.insert(ext::version::Responder::default());
    extensions.insert(ext::time::Responder::new());
    extensions.insert(ext::blocking::Blocking::new());
    extensions.insert(ext::pubsub::Notifications::default());
    extensions.insert(ext::roster::Contacts::new());
    extensions.insert(ext::presence::Presences::new());
    extensions.insert(ext::carbons::Carbons::new());
    extensions.insert(ext::mam::Archives::new());
    extensions.insert(ext::muc::Rooms::default());
    extensions
}
