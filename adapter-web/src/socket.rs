use std::rc::Rc;

use tercet::net::{Carrier, Input, LinkError, LinkErrorKind, LinkId, Upgrade};
use wasm_bindgen::prelude::*;
use web_sys::{MessageEvent, WebSocket};

use crate::driver::Feed;
use crate::platform::{describe, security, unavailable};

/// A WebSocket, which is closed when this is dropped.
pub(crate) struct Socket {
    socket: WebSocket,
    _handlers: [Closure<dyn FnMut(JsValue)>; 3],
}

impl Socket {
    pub(crate) fn open(link: LinkId, upgrade: &Upgrade, feed: &Feed) -> Result<Self, LinkError> {
        let Carrier::WebSocket(endpoint) = upgrade.carrier() else {
            return Err(no_sockets());
        };
        let url = endpoint.to_string();
        let socket = WebSocket::new_with_str(&url, "xmpp")
            .map_err(|it| unavailable(format!("cannot open a WebSocket: {}", describe(&it))))?;
        let security = security(upgrade);
        let [opened, read, ended] = [(); 3].map(|()| Rc::clone(feed));
        let handlers: [Closure<dyn FnMut(JsValue)>; 3] = [
            Closure::new(move |_| opened(Input::Upgraded(link, security.clone()))),
            Closure::new(move |event: JsValue| {
                match event.unchecked_into::<MessageEvent>().data().as_string() {
                    Some(text) => read(Input::Bytes(link, text.as_bytes())),
                    None => read(Input::Closed(
                        link,
                        Some(LinkError::new(
                            LinkErrorKind::Http,
                            "the server sent no text",
                        )),
                    )),
                }
            }),
            // A browser does not say why, lest pages probe the network.
            Closure::new(move |_| {
                ended(Input::Closed(
                    link,
                    Some(LinkError::new(
                        LinkErrorKind::Io,
                        format!("the connection to {url} failed or ended"),
                    )),
                ))
            }),
        ];
        let [open, message, end] = handlers
            .each_ref()
            .map(|it| Some(it.as_ref().unchecked_ref()));
        socket.set_onopen(open);
        socket.set_onmessage(message);
        socket.set_onerror(end);
        socket.set_onclose(end);
        Ok(Self {
            socket,
            _handlers: handlers,
        })
    }

    /// A failure is reported by the socket's end.
    pub(crate) fn send(&self, frame: &[u8]) {
        let _ = self.socket.send_with_str(&String::from_utf8_lossy(frame));
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        self.socket.set_onopen(None);
        self.socket.set_onmessage(None);
        self.socket.set_onerror(None);
        self.socket.set_onclose(None);
        let _ = self.socket.close();
    }
}

pub(crate) fn no_sockets() -> LinkError {
    unavailable("there are no sockets here: the server's URL has to begin with wss:// or https://")
}
