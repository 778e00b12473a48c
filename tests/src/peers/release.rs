//! The older servers that Debian 12 ships.

use std::cell::Cell;
use std::sync::OnceLock;

use super::{Peer, Server, Setup, start_once};
use crate::clients::venv;

/// Makes an ignored test for each [`Release`] from each `fn name(Server)`, in a module `stock`.
#[macro_export]
macro_rules! each_stock_server {
    ($($name:ident),+ $(,)?) => {
        mod stock {$(
            mod $name {
                #[test]
                #[ignore = "needs Prosody 0.12.3"]
                fn prosody_0_12() {
                    $crate::Release::Prosody012.run(super::super::$name)
                }

                #[test]
                #[ignore = "needs Prosody 0.12.3"]
                fn prosody_0_12_on_tls_1_2() {
                    $crate::Release::Prosody012Tls12.run(super::super::$name)
                }

                #[test]
                #[ignore = "needs ejabberd 23.01"]
                fn ejabberd_23() {
                    $crate::Release::Ejabberd23.run(super::super::$name)
                }
            }
        )+}
    };
}

/// A server as Debian 12 ships it, which `.ci/install` unpacks.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Release {
    /// Prosody 0.12.3.
    Prosody012,
    /// The same, on TLS 1.2 alone.
    Prosody012Tls12,
    /// ejabberd 23.01.
    Ejabberd23,
}

thread_local! {
    static CURRENT: Cell<Option<Release>> = const { Cell::new(None) };
}

impl Release {
    /// Runs a test in which, on this thread, its [`Server`] means this release.
    pub fn run(self, test: impl FnOnce(Server)) {
        CURRENT.set(Some(self));
        test(self.server());
        CURRENT.set(None);
    }

    /// The instance that all tests share. It starts on first use.
    pub fn shared(self) -> &'static Peer {
        static PEERS: [OnceLock<Option<Peer>>; 3] = [const { OnceLock::new() }; 3];
        start_once(&PEERS[self as usize], self.private())
    }

    /// Prepares an instance for one test alone.
    pub fn private(self) -> Setup {
        let setup = Setup::new(self.server()).set("STOCK", venv().join("stock").display());
        match self {
            Self::Prosody012Tls12 => setup.with_tls_1_2_only(),
            _ => setup,
        }
    }

    pub(super) fn current(server: Server) -> Option<Self> {
        CURRENT.get().filter(|it| it.server() == server)
    }

    fn server(self) -> Server {
        match self {
            Self::Prosody012 | Self::Prosody012Tls12 => Server::Prosody,
            Self::Ejabberd23 => Server::Ejabberd,
        }
    }
}
