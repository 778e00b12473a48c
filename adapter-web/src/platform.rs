//! What a page, a worker and Node all have as globals.

use std::time::{Duration, SystemTime};

use js_sys::{Function, Promise};
use tercet::Environment;
use tercet::Instant;
use tercet::net::{LinkError, LinkErrorKind, Security, Upgrade};
use wasm_bindgen::prelude::*;

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(js_name = setTimeout)]
    pub(crate) fn set_timeout(callback: &Function, milliseconds: f64) -> JsValue;
    #[wasm_bindgen(js_name = clearTimeout)]
    pub(crate) fn clear_timeout(timer: &JsValue);
    pub(crate) fn fetch(url: &str, request: &web_sys::RequestInit) -> Promise;
    #[wasm_bindgen(js_namespace = crypto, js_name = getRandomValues)]
    fn fill_randomly(bytes: &mut [u8]);
}

/// The time, the date and a random seed, for making an engine.
pub fn environment() -> Environment {
    let mut seed = [0; 32];
    fill_randomly(&mut seed);
    Environment::new(Instant::now(), date(), seed)
}

pub(crate) fn date() -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_millis(js_sys::Date::now() as u64)
}

/// The words of whatever JavaScript has thrown.
pub(crate) fn describe(thrown: &JsValue) -> String {
    let message = js_sys::Reflect::get(thrown, &"message".into()).ok();
    message
        .and_then(|it| it.as_string())
        .or_else(|| thrown.as_string())
        .unwrap_or_else(|| "it has failed".into())
}

pub(crate) fn unavailable(reason: impl Into<String>) -> LinkError {
    LinkError::new(LinkErrorKind::Unavailable, reason)
}

/// The platform does TLS for a URL that asks for it, and tells nothing about it.
pub(crate) fn security(upgrade: &Upgrade) -> Security {
    upgrade
        .tls()
        .map_or_else(Security::default, |_| Security::tls("TLS"))
}
