//! Channel binding on servers that are old, behind a TLS terminator, or without -PLUS.

use tercet::client::{Config, Info};
use tercet::net::Transport;
use tercet::sasl::{BindingMode, BoundBefore};
use tercet::stream::ConnectionError;
use tercet_tests::middleboxes::Terminator;
use tercet_tests::{Account, Server, each_server, each_stock_server};

use super::adapter::{Adapter, Route};

each_stock_server!(an_old_server_goes_without_unless_the_client_insists);
each_server!(a_terminator_is_accepted_unless_the_account_has_been_bound);

fn log_in(config: Config, account: &Account) -> Result<Info, ConnectionError> {
    let client = Adapter::Std.connect(config, account.tls(), Route::Direct)?;
    Ok(client.info())
}

fn goes_without_unless_it_insists(config: impl Fn() -> Config, account: &Account) {
    let info = log_in(config(), account).unwrap();
    assert_eq!(
        (info.binding(), info.bound_before()),
        (None, BoundBefore::Never)
    );
    assert!(info.mechanism().unwrap().starts_with("SCRAM-"));
    for config in [
        config().with_channel_binding(BindingMode::Require),
        config().with_bound_before(BoundBefore::OverTcp),
    ] {
        let error = log_in(config, account).unwrap_err();
        assert!(
            matches!(&error, ConnectionError::Login(it) if it.is_about_binding()),
            "{error}"
        );
    }
}

fn an_old_server_goes_without_unless_the_client_insists(server: Server) {
    let account = server.shared().account("kit");
    goes_without_unless_it_insists(|| account.config(), &account);

    let wrong = Config::new(account.address().clone(), "wrong").with_server(account.endpoint());
    let error = log_in(wrong, &account).unwrap_err();
    assert!(
        matches!(&error, ConnectionError::Login(it) if !it.is_about_binding()),
        "{error}"
    );
}

/// To a client, a terminator looks just like an attacker who has a valid certificate.
fn a_terminator_is_accepted_unless_the_account_has_been_bound(server: Server) {
    let peer = server.private().with_plaintext().start();
    let account = peer.account("kit");
    let direct = log_in(account.config(), &account).unwrap();
    assert_eq!(direct.bound_before(), BoundBefore::OverTcp);

    let terminator = Terminator::start(&peer.endpoint(Transport::StartTls));
    let config = || account.config().with_server(terminator.endpoint());
    goes_without_unless_it_insists(config, &account);
}

#[test]
#[ignore = "needs ejabberd"]
fn an_offer_whose_plus_is_disabled_is_taken_since_it_is_signed() {
    let disabled =
        "disable_sasl_mechanisms: [SCRAM-SHA-1-PLUS, SCRAM-SHA-256-PLUS, SCRAM-SHA-512-PLUS]";
    let peer = Server::Ejabberd.private().with_config(disabled).start();
    let account = peer.account("kit");
    goes_without_unless_it_insists(|| account.config(), &account);
}
