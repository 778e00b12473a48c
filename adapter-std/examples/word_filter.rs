//! A server with a module of its own: it masks one word, refuses another, and calls a webhook when
//! a message waits for someone who is away. `ada` and `bo` log in with `TERCET_PASSWORD`.
//!
//!     cargo run --features server --example word_filter -- 127.0.0.1:5222 http://127.0.0.1:8080/

use std::env;
use std::sync::Arc;

use tercet::net::{HttpRequest, Service, Transport};
use tercet::server::{Config, Context, Domain, MemoryUsers, Module, SessionId, Verdict};
use tercet::stanza::{Condition, StanzaError};
use tercet::{BareAddress, Message, Rng, Stanza};
use tercet_std::{Options, Server, random_seed};

struct WordFilter {
    webhook: String,
}

impl Module for WordFilter {
    fn handle_sent(&self, _: &mut Context, _: Option<SessionId>, stanza: &mut Stanza) -> Verdict {
        let Stanza::Message(message) = stanza else {
            return Verdict::Pass;
        };
        let body = message.body().unwrap_or_default().to_owned();
        if body.contains("casino") {
            let error = StanzaError::new(Condition::PolicyViolation);
            return Verdict::Refuse(error.with_text("no advertising, please"));
        }
        if body.contains("darn") {
            *message = message.clone().with_body(body.replace("darn", "****"));
        }
        Verdict::Pass
    }

    fn message_stored(&self, cx: &mut Context, account: &BareAddress, _: &Message) {
        let body = format!("A message waits for {account}").into_bytes();
        let request = HttpRequest::post(&self.webhook, body.len() as u64);
        // In the background, so that a slow web server does not slow the sender.
        let is_started = cx.spawn_background(async move |cx| match cx.http(request, body).await {
            Ok(response) => println!("the webhook answered {}", response.status()),
            Err(error) => eprintln!("the webhook failed: {error}"),
        });
        if !is_started {
            eprintln!("the webhook is too far behind");
        }
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, address, webhook] = Vec::from_iter(env::args())
        .try_into()
        .or(Err("give an address and a URL"))?;
    let password = env::var("TERCET_PASSWORD")?;
    let users = MemoryUsers::new(Rng::from_seed(random_seed()))
        .with_user("ada", &password)?
        .with_user("bo", &password)?;
    // Without TLS, which is only for trying it on loopback.
    let config = Config::new(Domain::new("localhost", Arc::new(users))?)
        .with_plaintext_allowed(true)
        .with_starttls(false)
        .with_module(WordFilter { webhook });
    let server = Server::spawn(config, Options::new());
    let address = server.listen(address.parse()?, Service::Client, Transport::StartTls)?;
    println!("listening on {address}");
    server.events().for_each(drop);
    Ok(())
}
