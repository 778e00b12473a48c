//! The server against XML written out, with every job, tick and link under the test's control.

mod acknowledgements;
mod components;
mod durability;
mod exchanges;
mod limits;
mod logins;
mod management;
mod registration;
mod rig;
mod routing;
mod services;
mod streams;
mod tokens;
