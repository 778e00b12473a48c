//! Runs the real `tercet` binary: against the embedded server, and when ignored tests are
//! included, against Prosody and ejabberd.

#![cfg(unix)]

mod account;
mod account_files;
mod check;
mod conform;
mod conform_client;
mod console;
mod direct;
mod embedded;
mod failures;
mod history;
mod messages;
mod networks;
mod omemo;
mod parse;
mod peers;
mod serve;
mod support;
mod usage;
