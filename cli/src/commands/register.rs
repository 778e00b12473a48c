use anyhow::{Context, Result};
use tercet::client::Config;
use tercet::ext::register::{FetchForm, Submit};
use tercet_tokio::Client;

use crate::options::Options;
use crate::terminal::say;
use crate::{form, prompt};

/// Create the account in --jid, on a server that allows it
///
/// If the server wants more than a name and a password, you are asked for what --field does not
/// give. A CAPTCHA is saved in the data directory for you to open.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tercet register --jid ada@example.org
  tercet register --jid ada@example.org --field email=ada@example.com")]
pub(crate) struct Args {
    /// Answer a field of the server's form; may be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    field: Vec<(String, String)>,

    #[command(flatten)]
    options: Options,
}

pub(crate) async fn run(Args { field, options }: Args) -> Result<()> {
    let account = options.account()?.to_bare();
    let question = format!("Choose a password for {account}");
    let ask = || prompt::new_password(prompt::PASSWORD, prompt::PASSWORD_FILE, &question);
    let password = options.saved_password()?.map_or_else(ask, Ok)?;

    let register = async |client: &Client| {
        let mut first = client.run(FetchForm::server()).await?;
        first.fill("username", account.local().unwrap_or_default())?;
        first.fill("password", password.expose())?;
        for (name, value) in &field {
            first.fill(name, value.as_str())?;
        }
        form::complete(&mut first, &options.data_dir)?;
        let submit = async |next: Option<_>| {
            let answers = next.unwrap_or_else(|| first.clone());
            client.run(Submit::server(answers)).await
        };
        form::until_complete(&options.data_dir, submit).await
    };
    let config = options.apply(Config::before_login(account.to_domain()));
    let outcome = options.session(config, register).await;
    outcome.with_context(|| format!("cannot register {account}"))?;
    Ok(say!("Registered {account}.")?)
}

fn assignment(text: &str) -> Result<(String, String), &'static str> {
    match text.split_once('=').ok_or("expected NAME=VALUE")? {
        ("username" | "password", _) => Err("this comes from --jid or TERCET_PASSWORD"),
        (name, value) => Ok((name.into(), value.into())),
    }
}
