//! The server against XML written out, with every job, tick and link under the test's control.

mod components;
mod durability;
mod limits;
mod logins;
mod management;
mod registration;
mod rig;
mod routing;
mod services;
mod streams;
mod tokens;
