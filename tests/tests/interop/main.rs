//! Tests against real servers and independent clients, a module for each topic.
//! The `tercet_tests` library explains how to write and run them.

#![cfg(unix)]

mod bindings;
mod calls;
mod channels;
mod cluster;
mod components;
mod conform_client;
mod contacts;
mod corpus;
mod examples;
mod expat;
mod formats;
mod foundations;
mod gateways;
mod harness;
mod messages;
mod omemo;
mod proxy;
mod pubsub;
mod rooms;
mod server;
mod timeline;
mod transfers;
mod transports;
