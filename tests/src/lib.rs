//! What the integration tests and benchmarks share.
//!
//! # Writing an interop test
//!
//! Add a module to `tests/tests/interop/`. Write a function of a [`Server`], and let
//! [`each_server!`] make an ignored test of it for Prosody and one for ejabberd:
//!
//! ```no_run
//! use tercet_tests::{Server, clients, each_server};
//!
//! each_server!(a_message_arrives); // for an `async fn`: each_server!(async a_message_arrives)
//!
//! fn a_message_arrives(server: Server) {
//!     let peer = server.shared();
//!     let (kit, bot) = (peer.account("kit"), peer.account("bot"));
//!     let mut echo = clients::slixmpp("echo.py", &bot, &[]);
//!     clients::send_with_go_sendxmpp(&kit, bot.address().as_str(), "hello");
//!     assert!(echo.line_with("ECHO").ends_with("hello"));
//! }
//! # fn main() {}
//! ```
//!
//! Tests run in parallel on the shared peers, so each takes fresh accounts, a fresh
//! [`Peer::room`] and [`unique`] names for anything else. An [`Account`] has the address, password,
//! endpoint and CA file; [`Peer::endpoint`] has the other transports.
//!
//! A test that needs a [switch](peers::Setup), a component or a restart starts its own peer, which
//! costs about a second for Prosody and several for ejabberd:
//!
//! ```no_run
//! use tercet::net::Transport;
//! use tercet_tests::proxy::{Cut, Proxy};
//!
//! let mut peer = tercet_tests::Server::Prosody.private().with_queue_limit(20_000).start();
//! let proxy = Proxy::to(&peer.endpoint(Transport::DirectTls));
//! proxy.cut_randomly(7, 50, 2_000..20_000, &[Cut::Closed, Cut::ServerUnaware]);
//! // Connect to proxy.endpoint() and talk, and then:
//! assert_eq!(proxy.cuts().len(), 50);
//! peer.restart();
//! ```
//!
//! | For | Use |
//! | --- | --- |
//! | ejabberd 23.01, Prosody 0.12.3 | [`Release`], [`each_stock_server!`] |
//! | slixmpp, go-sendxmpp, QXmpp, XML written by hand | [`clients`] |
//! | a client that floods, goes silent or vanishes | [`raw::Raw`] |
//! | SRV records, federation | [`dns::Dns`] |
//! | SOCKS5 and HTTP proxies, nginx | [`middleboxes`] |
//! | an LDAP directory | [`ldap::Slapd`] |
//! | certificates that every peer trusts | [`certs`] |
//! | any other program, read line by line | [`process::Process`] |
//! | ports, directories, waiting | [`Ports`], [`scratch_dir`], [`wait_until`], [`PATIENCE`] |
//!
//! The harness blocks, and panics when something is missing or takes too long. Whatever it starts
//! ends with the test process, even if that is killed.
//!
//! # Running them
//!
//! ```text
//! .ci/install
//! cargo test -p tercet-tests --test interop -- --ignored [FILTER]
//! ```
//!
//! A failing test prints the last output of its own processes; [`Peer::log`] has a shared peer's.
//!
//! | Variable | Effect |
//! | --- | --- |
//! | `TERCET_VENV` | the Python environment, if not `target/peers/venv` |
//! | `TERCET_PEER_LOG=debug` | the servers log more |
//! | `TERCET_KEEP=1` | keeps the `tercet-*` temporary directory, with configurations and data |

#[cfg(unix)]
pub mod bindings;
#[cfg(unix)]
pub mod certs;
#[cfg(unix)]
pub mod clients;
pub mod corpus;
#[cfg(unix)]
pub mod dns;
pub mod endless;
#[cfg(unix)]
pub mod events;
pub mod images;
#[cfg(unix)]
pub mod ldap;
#[cfg(doctest)]
mod manual;
#[cfg(unix)]
pub mod middleboxes;
#[cfg(unix)]
mod namespace;
#[cfg(unix)]
pub mod peers;
#[cfg(unix)]
pub mod process;
pub mod proxy;
#[cfg(unix)]
pub mod raw;
#[cfg(unix)]
mod sandbox;
pub mod streams;

#[cfg(unix)]
pub use namespace::is_without_a_network;
#[cfg(unix)]
pub use peers::{Account, Peer, Release, Server};
#[cfg(unix)]
pub use sandbox::{PATIENCE, Ports, scratch_dir, script, unique, wait_until};
