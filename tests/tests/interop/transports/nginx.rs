//! Behind a real nginx, whose timeouts and limits are its defaults.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;
use std::{fs, thread};

use tercet::Message;
use tercet::dispatch::{HttpStep, Session, from_fn};
use tercet::ext::upload::{self, Download};
use tercet::net::{Endpoint, HttpRequest, Transport};
use tercet_tests::middleboxes::Nginx;
use tercet_tests::{Account, Server, scratch_dir};

use super::adapter::{ADAPTERS, Adapter, Route};

/// Longer than the 60 s after which nginx ends a connection that is idle.
const IDLE: Duration = Duration::from_secs(70);
/// What common firewalls do.
const DEMAND_USER_AGENT: &str = "if ($http_user_agent = '') { return 403; }";

/// The directives that docs/proxies.md gives.
pub(super) fn location(path: &str, behind: &Endpoint, more: &str) -> String {
    let address = SocketAddr::from((Ipv4Addr::LOCALHOST, behind.port()));
    format!(
        "location {path} {{ proxy_pass http://{address}{}; proxy_http_version 1.1; {more}
             proxy_set_header Host $host;
             proxy_set_header Upgrade $http_upgrade;
             proxy_set_header Connection $http_connection; }}",
        behind.path()
    )
}

#[test]
#[ignore = "needs nginx, Prosody and ejabberd"]
fn websocket_and_bosh_stay_up_while_idle() {
    let peers = [Server::Prosody, Server::Ejabberd].map(|it| it.private().with_plaintext().start());
    let mut directives = DEMAND_USER_AGENT.to_owned();
    let mut ways: Vec<(Account, &str, String)> = Vec::new();
    for peer in &peers {
        for (scheme, transport, name, more) in [
            ("wss", Transport::WebSocket, "ws", ""),
            ("https", Transport::Bosh, "bosh", ""),
            // It answers 504 to every request that the server holds.
            (
                "https",
                Transport::Bosh,
                "impatient",
                "proxy_read_timeout 8s;",
            ),
        ] {
            let path = format!("/{:?}/{name}", peer.server());
            directives += &location(&path, &peer.endpoint(transport), more);
            ways.push((peer.account("kit"), scheme, path));
        }
    }
    let nginx = Nginx::start(&directives);

    let mut clients = Vec::new();
    for (account, scheme, path) in &ways {
        // The stream's own keepalive may help, and must not be needed.
        for (adapter, is_quiet) in ADAPTERS.into_iter().zip([false, true]) {
            let config = (account.config()).with_server(nginx.url(scheme, path).parse().unwrap());
            let config = match is_quiet {
                true => config.with_keepalive(IDLE * 10),
                false => config,
            };
            let client = adapter.connect(config, account.tls(), Route::Direct);
            clients.push((
                path,
                client.unwrap_or_else(|error| panic!("{path}: {error}")),
            ));
        }
    }
    thread::sleep(IDLE);
    for (path, client) in &clients {
        println!("{path}");
        let friend = ways.iter().find(|way| way.2 == **path).unwrap();
        let friend = Adapter::Std.login(&friend.0);
        friend.send(Message::chat(client.address(), "Still there?"));
        // A link that was lost in the meantime fails this.
        client.send(client.message().reply("Yes"));
        assert_eq!(friend.message().body().unwrap(), "Yes");
    }
    let log = nginx.log();
    let timeouts: Vec<_> = log.lines().filter(|it| it.contains("timed out")).collect();
    assert!(timeouts.len() > 10, "{log}");
    assert!(timeouts.iter().all(|it| it.contains("impatient")), "{log}");
}

#[test]
#[ignore = "needs nginx and Prosody"]
fn a_download_is_the_files_own_bytes_and_a_refused_upload_has_its_status() {
    let (dir, content) = (scratch_dir("files"), "Some text. ".repeat(300_000));
    fs::write(dir.join("a.txt"), &content).unwrap();
    let mut gzip = std::process::Command::new("gzip");
    assert!(gzip.arg(dir.join("a.txt")).status().unwrap().success());
    let root = dir.display();
    let nginx = Nginx::start(&format!(
        "{DEMAND_USER_AGENT} root {root}; gzip_static always;"
    ));
    let (url, size) = (nginx.url("https", "/a.txt"), content.len() as u64);

    for adapter in ADAPTERS {
        let client = adapter.login(&Server::Prosody.shared().account("kit"));
        let file = client.run(Download::new(&url, size, Vec::new())).unwrap();
        assert!(file.into_writer() == content.as_bytes());
        let capped = client.run(Download::new(&url, size - 1, std::io::sink()));
        assert!(capped.unwrap_err().to_string().contains("too large"));

        // nginx answers long before the body has been sent.
        let request = HttpRequest::put(&url, 1 << 30);
        let status = client.run(from_fn(move |session| status_of(session, request)));
        assert_eq!(status.unwrap(), 413);
    }
}

async fn status_of(mut session: Session, request: HttpRequest) -> Result<u16, upload::Error> {
    let mut exchange = session.http(request);
    loop {
        match exchange.next().await? {
            HttpStep::Response(status, _) => return Ok(status),
            _ => exchange.send(vec![0; 128 * 1024]),
        }
    }
}
