//! `--direct`.

use anyhow::{Context, Result, anyhow, bail};
use tercet::Event;
use tercet::ext::bytestream::Route;
use tercet::ext::transfer::{SendFile, Transfers};
use tercet_tokio::{Client, files};

use super::Args;
use crate::error::Usage;
use crate::interrupt::Interrupt;
use crate::terminal::{note, say};
use crate::{connect, omemo, progress};

pub(super) async fn run(args: &Args) -> Result<()> {
    if args.to.is_bare() {
        bail!(Usage(format!(
            "--direct needs a device, such as {}/laptop",
            args.to
        )));
    }
    let mut files = Vec::new();
    for path in &args.file {
        let file = files::send(&args.to, path);
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        files.push((
            name.into(),
            file.with_context(|| format!("cannot open {}", path.display()))?,
        ));
    }
    let mut config = args.options.config()?.with_extension(Transfers::new());
    if args.omemo {
        config = omemo::install(config, &args.options)?;
    }
    let sending = async |client: &Client| {
        let interrupt = Interrupt::catch()?;
        tokio::select! {
            () = interrupt.wait() => Err(anyhow!("interrupted")),
            error = watch(client, args) => Err(error),
            result = send_all(client, args, files) => result,
        }
    };
    args.options.session(config, sending).await
}

async fn send_all(client: &Client, args: &Args, files: Vec<(String, SendFile)>) -> Result<()> {
    if args.omemo {
        omemo::announce(client).await?;
    }
    for (name, file) in files {
        let file = file.with_encryption(args.omemo);
        let sent = client.run(file.with_progress(progress::bar(&name))).await;
        let sent = sent.with_context(|| format!("cannot send {name} to {}", args.to))?;
        let route = match sent.route() {
            Route::Proxy => "through a proxy",
            Route::InBand => "through the server",
            _ => "directly",
        };
        let start = match sent.offset() {
            0 => String::new(),
            offset => format!(", from byte {offset}"),
        };
        let doubt = if sent.is_confirmed() {
            ""
        } else {
            "; the device has not confirmed it"
        };
        // The file has gone, whether or not this is read.
        let _unread = say!("Sent {name} {route}{start}{doubt}");
    }
    Ok(())
}

/// Takes events until the connection is gone.
async fn watch(client: &Client, args: &Args) -> anyhow::Error {
    while let Some(event) = client.recv().await {
        if let Some(news) = connect::news(&event) {
            note!("tercet: {news}");
        }
        let message = match (&event, event.get()) {
            (Event::GaveUp(error), _) => return args.options.explain(error.clone()),
            (Event::Message(message), _) => message,
            (_, Some(tercet::omemo::Event::Message(decrypted))) => decrypted.message(),
            _ => continue,
        };
        // It was sent to this very connection, so nobody else will see it.
        if let Some((from, body)) = message.sender().zip(message.body()) {
            note!("tercet: {from} says: {body}");
        }
    }
    anyhow!("the connection is closed")
}
