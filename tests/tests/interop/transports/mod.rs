//! Both adapters, over every transport, against both servers.

mod adapter;
mod binding;
mod broken_links;
mod bursts;
mod discovery;
mod failures;
mod handles;
mod logins;
mod matrix;
mod nginx;
mod others;
mod proxies;
mod tls;
