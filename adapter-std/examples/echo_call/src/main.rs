//! Answers each call, and plays the caller's audio back. With `CALLEE`, it also calls there.
//!
//! In this folder: `TERCET_PASSWORD=... cargo run -- ADDRESS SERVER_URL OWN_IP [CALLEE]`
//!
//! Tercet does the signalling, and str0m carries the media. It offers only `OWN_IP`: behind a
//! router, a program also needs the servers that `call::FetchIceServers` gives.

mod media;

use std::collections::HashMap;
use std::env;
use std::net::IpAddr;

use tercet::client::Config;
use tercet::ext::call::{self, Accept, Answer, Call, Calls, HangUp, Start};
use tercet::{Address, Event, Presence};
use tercet_std::{Client, Options};

use media::Echo;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

fn main() -> Result<()> {
    let arguments: Vec<_> = env::args().skip(1).collect();
    let [address, server, ip, callees @ ..] = &arguments[..] else {
        return Err("give an address, the server's URL and this machine's IP address".into());
    };
    let password = env::var("TERCET_PASSWORD").or(Err("set TERCET_PASSWORD"))?;
    let config = Config::new(address.parse::<Address>()?, password)
        .with_server(server.parse()?)
        .with_extension(Calls::new().with_video(false));
    let (client, ip) = (Client::connect(config, Options::new())?, ip.parse()?);

    let mut echoes = HashMap::new();
    for event in client.events() {
        match &event {
            Event::Online(address) => {
                client.send(Presence::available())?;
                println!("online as {address}");
                for callee in callees {
                    let (echo, offer) = Echo::offer(ip)?;
                    echoes.insert(
                        client.run(Start::new(callee.parse::<Address>()?, offer))?,
                        echo,
                    );
                }
            }
            Event::GaveUp(error) => return Err(error.clone().into()),
            _ => {}
        }
        match event.get() {
            Some(call::Event::Incoming(call)) => match answer(&client, call, ip) {
                Ok(echo) => drop(echoes.insert(call.clone(), echo)),
                Err(error) => {
                    eprintln!("cannot answer: {error}");
                    client.run(HangUp::new(call))?;
                }
            },
            Some(call::Event::Answered { call, sdp, .. }) => {
                if let Some(Err(error)) = echoes.get(call).map(|it| it.take_answer(sdp)) {
                    eprintln!("cannot use the answer: {error}");
                    client.run(HangUp::new(call))?;
                }
            }
            Some(call::Event::Candidate {
                call, candidate, ..
            }) => {
                echoes
                    .get(call)
                    .inspect(|it| it.add_candidate(candidate.line()));
            }
            Some(call::Event::Ended { call, ending, .. }) => {
                echoes.remove(call);
                println!("the call has ended: {ending:?}");
            }
            _ => {}
        }
    }
    Ok(())
}

fn answer(client: &Client, call: &Call, ip: IpAddr) -> Result<Echo> {
    let (echo, answer) = Echo::answer(ip, &client.run(Accept::new(call))?)?;
    client.run(Answer::new(call, answer))?;
    Ok(echo)
}
