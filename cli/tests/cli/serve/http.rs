//! The HTTP listener: health, metrics, WebSocket, and who is behind a proxy.

use std::io::Write;
use std::process::Command;

use tercet::Message;
use tercet_std::{Client, Options};
use tercet_tests::middleboxes::Nginx;
use tercet_tests::{Account, certs, raw, wait_until};

use super::{Site, mail_of_bo};
use crate::support::Run;

pub(super) const LISTENER: &str = "[[listener]]\naddress = 'http://{1}'\n";

/// The status and the body.
pub(super) fn get(site: &Site, path: &str, headers: &str) -> (u16, String) {
    let request = format!("GET {path} HTTP/1.1\r\nHost: localhost\r\n{headers}\r\n");
    let answer = raw::exchange(site.ports.address(1), &request);
    let (head, body) = answer.split_once("\r\n\r\n").expect(&answer);
    let length = format!("Content-Length: {}\r\n", body.len());
    assert!(format!("{head}\r\n").contains(&length), "{answer}");
    (head[9..12].parse().unwrap(), body.to_owned())
}

pub(super) fn metric(site: &Site, name: &str) -> f64 {
    let (_, text) = get(site, "/metrics", "");
    let value = |line: &str| line.strip_prefix(name)?.strip_prefix(' ')?.parse().ok();
    text.lines().find_map(value).expect(&text)
}

#[test]
fn it_serves_health_and_metrics_and_names_what_it_does_not() {
    let site = Site::without_tls(LISTENER);
    let _server = site.serve();
    assert_eq!(get(&site, "/health?x=1", ""), (200, "ok\n".into()));
    assert_eq!(metric(&site, "tercet_sessions"), 0.0);
    let _ada = site.raw("ada", "desk");
    assert_eq!(metric(&site, "tercet_sessions"), 1.0);
    // The requests before this one have left nothing behind.
    assert_eq!(metric(&site, "tercet_connections"), 2.0);
    assert!(metric(&site, "tercet_database_bytes") > 4096.0);
    assert_eq!(get(&site, "/../server.db", "").0, 404);

    for (request, start, end) in [
        ("HEAD /health HTTP/1.1\r\n\r\n", "200", "\r\n\r\n"),
        (
            "GET /health HTTP/1.0\n\nGET /metrics HTTP/1.0\n\n",
            "200",
            "ok\n",
        ),
        (
            "POST /health HTTP/1.1\r\nContent-Length: 2\r\n\r\nhi",
            "405",
            "GET\n",
        ),
        ("GET /health\r\n\r\n", "400", ".\n"),
        (raw::HEADER, "400", "scheme?.\n"),
        (&"GET /".repeat(4000), "400", "bytes.\n"),
    ] {
        let answer = raw::exchange(site.ports.address(1), request);
        assert!(
            answer[9..].starts_with(start) && answer.ends_with(end),
            "{answer}"
        );
    }
}

#[test]
fn a_listener_for_websocket_alone_serves_neither() {
    let site = Site::new("[[listener]]\naddress = 'ws://{1}'");
    let _server = site.serve();
    assert_eq!(get(&site, "/metrics", "").0, 400);
    assert_eq!(get(&site, "/health", "").0, 400);
}

#[test]
fn a_client_can_open_a_websocket_on_it() {
    let site = Site::with_users("[[listener]]\naddress = 'https://{1}'");
    let _server = site.serve();
    let ada = site.account("ada");
    let url = format!("wss://localhost:{}/xmpp", site.ports.address(1).port());
    let config = ada.config().with_server(url.parse().unwrap());
    let ada = Client::connect(config, Options::new().with_tls(ada.tls())).unwrap();
    let delivery = ada.send(Message::chat(site.account("bo").address(), "hello"));
    delivery.unwrap().wait().unwrap();
    assert_eq!(mail_of_bo(&site), ["hello"]);
}

#[test]
fn a_proxy_does_not_open_the_metrics_to_the_world() {
    for keys in [
        "trusted-proxies = ['127.0.0.1']",
        "websocket-tls-proxy = true",
    ] {
        let site = Site::new(LISTENER).with_keys(keys);
        let _server = site.serve();
        assert_eq!(get(&site, "/metrics", "").0, 403, "{keys}");
    }
    let trusting = "trusted-proxies = ['127.0.0.1']\nmetrics-readers = ['192.0.2.0/24']";
    for (keys, listed) in [("", 403), (trusting, 200)] {
        let site = Site::new(LISTENER).with_keys(keys);
        let _server = site.serve();
        for (header, status) in [
            ("X-Forwarded-For: 192.0.2.7", listed),
            ("X-Forwarded-For: 198.51.100.7", 403),
            ("X-Forwarded-For: 127.0.0.1, 192.0.2.7, 198.51.100.7", 403),
            ("X-Forwarded-For: unknown", 403),
            ("Forwarded: for=198.51.100.7", 403),
        ] {
            let header = format!("{header}\r\n");
            assert_eq!(get(&site, "/metrics", &header).0, status, "{header}");
            assert_eq!(get(&site, "/health", &header).0, 200);
        }
    }
}

#[test]
fn a_refused_login_is_logged_with_the_address_that_a_trusted_proxy_gives() {
    let chain = "203.0.113.9, 198.51.100.7, 10.0.0.2";
    for (keys, peer) in [
        ("", "127.0.0.1:"),
        ("trusted-proxies = ['10.0.0.0/8']", "127.0.0.1:"),
        ("trusted-proxies = ['127.0.0.1']", "10.0.0.2:"),
        (
            "trusted-proxies = ['127.0.0.1', '10.0.0.0/8']",
            "198.51.100.7:",
        ),
    ] {
        let site = Site::new("[[listener]]\naddress = 'ws://{1}'");
        let site = site.with_keys(keys).with_keys("websocket-tls-proxy = true");
        let server = site.serve();
        let mut socket = raw::connect(site.ports.address(1));
        let mut bytes = Vec::from(format!(
            "GET / HTTP/1.1\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\
             Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n\
             Sec-WebSocket-Protocol: xmpp\r\nX-Forwarded-For: {chain}\r\n\r\n"
        ));
        for frame in [
            "<open xmlns='urn:ietf:params:xml:ns:xmpp-framing' to='localhost' version='1.0'/>",
            "<auth xmlns='urn:ietf:params:xml:ns:xmpp-sasl' mechanism='PLAIN'>AGEAYg==</auth>",
        ] {
            // Text, under a mask of zeros.
            bytes.extend([0x81, 0x80 | frame.len() as u8, 0, 0, 0, 0]);
            bytes.extend(frame.bytes());
        }
        socket.write_all(&bytes).unwrap();
        wait_until("the refusal", || server.log().contains("refused a login"));
        let line = format!("refused a login from {peer}");
        assert!(server.log().contains(&line), "{}", server.log());
    }
}

#[test]
#[ignore = "needs nginx"]
fn behind_nginx_the_log_names_the_client() {
    let site = Site::with_users(LISTENER);
    let site = site.with_keys("trusted-proxies = ['127.0.0.2']\nwebsocket-tls-proxy = true");
    let server = site.serve();
    let nginx = Nginx::start(&format!(
        "location / {{ proxy_pass http://{}; proxy_bind 127.0.0.2; proxy_http_version 1.1;
            proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection upgrade;
            proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for; }}",
        site.ports.address(1)
    ));
    let ada = Account::new("ada@localhost", "wrong", 1, certs::ca_file());
    let config = (ada.config()).with_server(nginx.url("wss", "/").parse().unwrap());
    Client::connect(
        config.with_max_retries(0),
        Options::new().with_tls(ada.tls()),
    )
    .unwrap_err();
    wait_until("the refusal", || server.log().contains("refused a login"));
    assert!(
        server.log().contains("from 127.0.0.1:0"),
        "{}",
        server.log()
    );
}

#[test]
#[ignore = "needs promtool and curl"]
fn prometheus_finds_no_fault_with_the_metrics_that_curl_fetches_over_tls() {
    let site = Site::new("[[listener]]\naddress = 'https://{1}'");
    let _server = site.serve();
    let port = site.ports.address(1).port();
    let mut curl = Command::new("curl");
    curl.args(["--silent", "--fail", "--noproxy", "*", "--ipv4", "--cacert"]);
    curl.arg(site.file("localhost.crt"));
    let metrics = curl.arg(format!("https://localhost:{port}/metrics")).run();
    let metrics = metrics.succeeds();
    assert!(
        metrics.contains("\nprocess_cpu_seconds_total "),
        "{metrics}"
    );
    let mut promtool = Command::new("promtool");
    promtool
        .args(["check", "metrics"])
        .feed(&metrics)
        .succeeds();
    promtool
        .feed(metrics.replace("_total", ""))
        .fails(3, &["_total"]);

    let manual = include_str!("../../../../docs/operating.md");
    let names = metrics.lines().filter_map(|it| it.strip_prefix("# TYPE "));
    for name in names.filter_map(|rest| rest.split(' ').next()) {
        assert!(
            manual.contains(&format!("`{name}`")),
            "{name} is not explained"
        );
    }
}
