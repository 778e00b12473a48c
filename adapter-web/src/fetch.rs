use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::rc::Rc;
use std::task::{Poll, Waker};

use js_sys::{Array, Reflect, Uint8Array};
use tercet::net::{HttpCommand, HttpEvent, HttpId, HttpRequest, Input, LinkError, LinkErrorKind};
use wasm_bindgen::prelude::*;
use wasm_bindgen_futures::{JsFuture, spawn_local};
use web_sys::{
    AbortController, Headers, ReadableStreamDefaultReader, RequestCredentials, RequestInit,
    RequestRedirect, Response,
};

use crate::driver::Feed;
use crate::platform::{describe, fetch};

/// One HTTP exchange. Not every platform can stream a request, so its body is gathered first.
pub(crate) struct Exchange {
    id: HttpId,
    request: HttpRequest,
    feed: Feed,
    body: RefCell<Vec<u8>>,
    abort: Option<AbortController>,
    is_paused: Cell<bool>,
    reader: Cell<Option<Waker>>,
}

impl Exchange {
    pub(crate) fn start(id: HttpId, request: HttpRequest, feed: &Feed) -> Rc<Self> {
        let exchange = Rc::new(Self {
            id,
            request,
            feed: feed.clone(),
            body: RefCell::default(),
            abort: AbortController::new().ok(),
            is_paused: Cell::new(false),
            reader: Cell::new(None),
        });
        exchange.go_on();
        exchange
    }

    pub(crate) fn obey(self: &Rc<Self>, command: HttpCommand) {
        self.is_paused.set(matches!(command, HttpCommand::Pause));
        self.reader.take().into_iter().for_each(Waker::wake);
        match command {
            HttpCommand::Body(bytes) => {
                self.body.borrow_mut().extend(bytes);
                self.go_on();
            }
            HttpCommand::Abort => self.abort.iter().for_each(AbortController::abort),
            _ => {}
        }
    }

    fn go_on(self: &Rc<Self>) {
        if (self.body.borrow().len() as u64) < self.request.body_length() {
            return self.report(HttpEvent::WantsBody);
        }
        let exchange = self.clone();
        spawn_local(async move {
            let failed =
                |thrown| HttpEvent::Failed(LinkError::new(LinkErrorKind::Http, describe(&thrown)));
            exchange.report(
                exchange
                    .run()
                    .await
                    .map_or_else(failed, |()| HttpEvent::Finished),
            );
        });
    }

    async fn run(&self) -> Result<(), JsValue> {
        let (request, headers) = (RequestInit::new(), Headers::new()?);
        self.request
            .headers()
            .try_for_each(|(name, value)| headers.append(name, value))?;
        request.set_method(self.request.method());
        request.set_headers(&headers);
        // A peer's link must not be fetched with the page's cookies.
        request.set_credentials(RequestCredentials::Omit);
        request.set_signal(self.abort.as_ref().map(AbortController::signal).as_ref());
        if self.request.method() != "GET" {
            // The body may hold a password, and a redirect may lead to a URL without TLS.
            request.set_redirect(RequestRedirect::Error);
            request.set_body(&Uint8Array::from(&self.body.take()[..]));
        }
        let response: Response = JsFuture::from(fetch(self.request.url(), &request))
            .await?
            .unchecked_into();
        let pair = |it: JsValue| {
            Some((
                Array::from(&it).get(0).as_string()?,
                Array::from(&it).get(1).as_string()?,
            ))
        };
        let mut headers = Vec::from_iter(Array::from(&response.headers()).iter().filter_map(pair));
        // The platform has undone any coding, so these no longer hold.
        headers.retain(|it| !matches!(&*it.0, "content-encoding" | "content-length"));
        self.report(HttpEvent::Response(response.status(), &headers));
        let Some(body) = response.body() else {
            return Ok(());
        };
        let reader: ReadableStreamDefaultReader = body.get_reader().unchecked_into();
        loop {
            poll_fn(|task| {
                self.reader.set(Some(task.waker().clone()));
                if self.is_paused.get() {
                    Poll::Pending
                } else {
                    Poll::Ready(())
                }
            })
            .await;
            let piece = Reflect::get(&JsFuture::from(reader.read()).await?, &"value".into())?;
            if piece.is_undefined() {
                return Ok(());
            }
            self.report(HttpEvent::Body(
                &piece.unchecked_into::<Uint8Array>().to_vec(),
            ));
        }
    }

    fn report(&self, event: HttpEvent<'_>) {
        (self.feed)(Input::Http(self.id, event));
    }
}
