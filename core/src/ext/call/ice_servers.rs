use crate::Secret;
use crate::dispatch::{Error, Operation, Session};
use crate::ext::external_services::{Fetch, FetchCredentials, Service};
use crate::net::ascii_host;

/// Gives the STUN and TURN servers that our server recommends (XEP-0215), with credentials. A server
/// without that XEP has none. Run it for each call, since credentials expire.
#[derive(Clone, Copy, Debug, Default)]
pub struct FetchIceServers;

/// A STUN or TURN server, as WebRTC wants it.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct IceServer {
    url: String,
    login: Option<(String, Secret)>,
}

impl Operation for FetchIceServers {
    type Output = Vec<IceServer>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Vec<IceServer>, Error> {
        let services = match session.run(Fetch::server()).await {
            Err(error) if crate::ext::is_unsupported(&error) => Vec::new(),
            services => services?,
        };
        let mut servers = Vec::new();
        for service in services.iter().take(MAX_SERVERS) {
            let Some(url) = url(service) else { continue };
            let mut login = login(service);
            if login.is_none() && service.is_restricted() {
                let answers = session.run(FetchCredentials::server(service)).await;
                login = answers.unwrap_or_default().iter().find_map(self::login);
            }
            // A browser refuses the whole list for one relay without a login.
            if login.is_some() || url.starts_with("stun") {
                servers.push(IceServer { url, login });
            }
        }
        Ok(servers)
    }
}

impl IceServer {
    /// Such as `turn:relay.example.org:3478?transport=udp`.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// The user name of a TURN server.
    pub fn username(&self) -> Option<&str> {
        Some(&self.login.as_ref()?.0)
    }

    /// Its password.
    pub fn credential(&self) -> Option<&Secret> {
        Some(&self.login.as_ref()?.1)
    }
}

/// RFC 7064 and RFC 7065.
fn url(service: &Service) -> Option<String> {
    let (kind, host) = (service.kind(), ascii_host(service.host())?);
    let host = if host.contains(':') {
        format!("[{host}]")
    } else {
        host
    };
    let port = service
        .port()
        .map_or_else(String::new, |it| format!(":{it}"));
    match (kind, service.transport()) {
        ("stun", None | Some("udp")) | ("stuns", _) | ("turn" | "turns", None) => {
            Some(format!("{kind}:{host}{port}"))
        }
        ("turn" | "turns", Some(transport @ ("udp" | "tcp"))) => {
            Some(format!("{kind}:{host}{port}?transport={transport}"))
        }
        _ => None,
    }
}

fn login(service: &Service) -> Option<(String, Secret)> {
    Some((service.username()?.into(), service.password()?.clone()))
}

const MAX_SERVERS: usize = 16;
