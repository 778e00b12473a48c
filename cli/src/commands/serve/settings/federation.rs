//! `[federation]`.

use std::collections::{BTreeMap, HashSet};
use std::num::{NonZeroU32, NonZeroUsize};

use anyhow::Result;
use serde::Deserialize;
use tercet::BareAddress;
use tercet::net::Endpoint;
use tercet::server::Federation;
use toml::Spanned;

use super::{Maybe, seconds};
use crate::source::{Source, Text};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[serde(expecting = "a [federation] table")]
pub(super) struct Table {
    pub(super) dialback: bool,
    allow_unverified_certificates: bool,
    allow_plaintext: Option<Spanned<bool>>,
    only: Option<Vec<Text>>,
    block: Vec<Text>,
    routes: BTreeMap<String, Text>,
    timeout_seconds: Option<NonZeroU32>,
    idle_seconds: Option<NonZeroU32>,
    links: Option<NonZeroUsize>,
}

impl Table {
    pub(super) fn check(&self, source: &Source) -> Result<Federation> {
        let plaintext = self.allow_plaintext.as_ref().filter(|it| *it.get_ref());
        if let Some(key) = plaintext.filter(|_| !self.dialback) {
            return Err(source.mistake(key, "without TLS, servers need `dialback = true`"));
        }
        let domains = |names: &[Text]| -> Result<HashSet<BareAddress>> {
            names.iter().map(|name| source.domain(name)).collect()
        };
        let only = self.only.as_deref().map(domains).transpose()?;
        let blocked = domains(&self.block)?;
        let time = |limit: Option<NonZeroU32>| limit.map(|it| seconds(it.get()));
        let mut federation = Federation::new()
            .with_dialback(self.dialback)
            .with_unverified_certificates_allowed(self.allow_unverified_certificates)
            .with_plaintext_allowed(plaintext.is_some())
            .with_filter(move |domain| {
                !blocked.contains(domain) && only.as_ref().is_none_or(|it| it.contains(domain))
            })
            .maybe(time(self.timeout_seconds), Federation::with_timeout)
            .maybe(time(self.idle_seconds), Federation::with_idle_timeout)
            .maybe(self.links.map(usize::from), Federation::with_max_links);
        for (name, url) in &self.routes {
            let domain = source.domain(&Spanned::new(url.span(), name.clone()))?;
            let endpoint = url.get_ref().parse::<Endpoint>().ok();
            let endpoint = endpoint.filter(|it| !it.transport().is_framed());
            let problem = || source.mistake(url, "expected xmpp://HOST:PORT or xmpps://HOST:PORT");
            // Without a port, the URL would mean the one for clients.
            let has_port = |it: &Endpoint| url.get_ref().contains(&format!(":{}", it.port()));
            federation =
                federation.with_route(domain, endpoint.filter(has_port).ok_or_else(problem)?);
        }
        Ok(federation)
    }
}
