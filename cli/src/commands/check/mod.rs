mod probe;
mod show;
pub(super) mod survey;

use anyhow::{Result, bail};
use tercet::BareAddress;
use tercet::ext::date::Timestamp;

use self::probe::Probe;
use self::survey::Survey;
use crate::json;
use crate::options::Options;

/// Examine a domain: DNS, TLS, certificates, mechanisms and features
///
/// It tries every endpoint that the domain announces to clients, or only --server, and needs no
/// account. It exits with 1 if one of them fails, if none works, or if a certificate has fewer
/// than --min-days left.
#[derive(Debug, clap::Args)]
#[command(mut_arg("password_file", |file| file.hide(true)))]
#[command(mut_arg("channel_binding", |mode| mode.hide(true)))]
#[command(mut_arg("jid", |jid| jid.hide(true)), after_help = "\
Examples:
  tercet check example.org
  tercet check example.org --min-days 14 --json
  tercet check example.org --server wss://example.org/xmpp-websocket")]
pub(crate) struct Args {
    /// The domain: the part of an address after the @
    #[arg(value_parser = |text: &str| text.parse().map(|it: tercet::Address| it.to_domain()))]
    domain: BareAddress,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    /// Fail if a certificate has fewer days left
    #[arg(long, value_name = "DAYS", default_value_t = 0)]
    min_days: u16,

    #[command(flatten)]
    options: Options,
}

pub(crate) async fn run(args: Args) -> Result<()> {
    let (domain, network) = (&args.domain, args.options.network()?);
    let survey = Survey::of(domain.as_str(), &args.options, &network).await;
    let probing = survey.endpoints.iter().map(|endpoint| {
        let (domain, options) = (domain.clone(), args.options.clone());
        tokio::spawn(Probe::of(
            domain,
            endpoint.clone(),
            options,
            network.clone(),
        ))
    });
    let mut probes = Vec::new();
    for probe in probing.collect::<Vec<_>>() {
        probes.push(probe.await?);
    }

    let problems = problems(&survey, &probes, args.min_days);
    match args.json {
        true => json::say(show::json(domain, &survey, &probes, &problems))?,
        false => show::text(&survey, &probes)?,
    }
    if !problems.is_empty() {
        bail!("{domain} fails the check:\n{}", problems.join("\n"));
    }
    Ok(())
}

fn problems(survey: &Survey, probes: &[Probe], min_days: u16) -> Vec<String> {
    let mut problems: Vec<_> = survey.failed_lookups().collect();
    let is_reachable = probes.iter().any(|probe| probe.outcome.is_ok());
    for probe in probes {
        let endpoint = &probe.endpoint;
        match (&probe.outcome, &probe.certificate) {
            // The domain never said that anything is there.
            (Err(_), _) if is_reachable && survey.guess.as_ref() == Some(endpoint) => {}
            (Err(error), _) => problems.push(format!("{endpoint}: {error}")),
            (Ok(_), Some(it)) if it.days_left < min_days.into() => {
                let (days, end) = (it.days_left, Timestamp::from(it.info.not_after()));
                problems.push(format!(
                    "{endpoint}: the certificate has {days} days left, until {end}"
                ));
            }
            (Ok(_), _) => {}
        }
    }
    if probes.is_empty() {
        problems.push("its SRV records say that it serves no clients".into());
    }
    problems
}
