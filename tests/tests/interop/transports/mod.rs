//! Both adapters, over every transport, against both servers.

mod adapter;
mod broken_links;
mod discovery;
mod failures;
mod handles;
mod logins;
mod matrix;
mod nginx;
mod others;
mod proxies;
mod tls;
