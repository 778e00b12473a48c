//! OMEMO.

use tercet::Message;
use tercet::omemo::*;

use super::{files, messages, run};

/// In the body of each encrypted message, and so never on a wire.
pub(in super::super) const PLAINTEXT: &str = "plaintext-71be";

calls! { |s, w, m|
    "encrypt" => {
        let message = messages::message(w)?;
        let body = format!("{} {PLAINTEXT}", message.body()?);
        let mut message = message.clone();
        message.retain_children(|it| it.name() != "body");
        run(s, SendMessage::new(message.with_body(body))).await?
    },
    "encrypt.file" => {
        let (to, name, content) = (w.address()?, w.text()?, files::content(files::size(w)));
        let link = run(s, UploadFile::new(name, content.get_ref().clone())).await?;
        run(s, SendMessage::new(Message::chat(to, link.to_body().expose()))).await;
        let bytes = run(s, DownloadFile::new(link, 1 << 20)).await?;
        assert!(bytes == content.into_inner(), "the file has changed");
    },
    "device" => run(s, ThisDevice).await?,
    "devices" => run(s, w.bare().map_or_else(FetchDevices::own, FetchDevices::new)).await?,
    "device.decide" => {
        let owner = w.bare()?;
        let devices = run(s, FetchDevices::new(&owner)).await?;
        let key = devices.get(w.count() % devices.len().max(1))?.fingerprint()?;
        assert_eq!(key.to_string().parse::<Fingerprint>().ok(), Some(key));
        let verdicts = match w.flag()? {
            true => Verdicts::new(owner).with_trusted(key),
            false => Verdicts::new(owner).with_distrusted(key),
        };
        // As when a code is scanned.
        let scanned: Verdicts = verdicts.to_string().parse().expect("our own URI");
        run(s, Decide::new(scanned.matched_with(&devices))).await?
    },
    "device.rebuild" => match w.bare() {
        Some(owner) => {
            let device = run(s, FetchDevices::new(&owner)).await?.pop()?;
            run(s, Rebuild::new(owner, device.id(), device.version()?)).await?
        }
        None => run(s, m.recall::<Rebuild>(0)?).await?,
    },
    "device.remove" => {
        let id = run(s, FetchDevices::own()).await?.get(w.count())?.id();
        run(s, RemoveDevice::new(id)).await?
    },
    "prekeys.forget" => run(s, ForgetUsedPrekeys).await?,
}
