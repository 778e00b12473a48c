//! Discovery, the account itself, and the small services of a server.

use tercet::ext::{
    bob, caps, commands, csi, disco, external_services, gateway, last_activity, paging, ping,
    private, privilege, push, register, roster, search, time, version,
};
use tercet::sasl::Credentials;
use tercet::{Address, Iq, Message};

use super::{PASSWORD, Words, build, run};

calls! { |s, w, m|
    "ping" => run(s, w.address().map_or_else(ping::Ping::server, ping::Ping::new)).await?,
    "time" => run(s, w.address().map_or_else(time::Fetch::server, time::Fetch::new)).await?,
    "version" => {
        run(s, w.address().map_or_else(version::Fetch::server, version::Fetch::new)).await?
    },
    "last" => {
        use last_activity::Fetch;
        run(s, last_activity::MarkActive).await;
        run(s, w.address().map_or_else(Fetch::server, Fetch::new)).await?
    },
    "state" => run(s, csi::Notify::new(w.parse()?)).await?,
    "request" => run(s, Iq::try_from(w.element()?).ok()?).await?,
    "info" => run(s, build!(w, disco::FetchInfo::new(w.address()?), with_node(text))).await?,
    "items" => {
        let fetch = build!(w, disco::FetchItems::new(w.address()?), with_node(text));
        let fetch = page(w).into_iter().fold(fetch, disco::FetchItems::with_page);
        let items = run(s, fetch.clone()).await?;
        run(s, fetch.next(&items)?).await?
    },
    "lookup" => run(s, w.address().map_or_else(disco::Lookup::server, disco::Lookup::new)).await?,
    "cache" => s.with_extension(|it: &mut caps::Capabilities, _| {
        let again = caps::Cache::import(&it.cache().export()).expect("an export can be imported");
        assert_eq!(again.len(), it.cache().len());
    }).ok()?,
    "supports" => run(s, disco::Supports::new(w.address()?, w.text()?)).await?,
    "service" => {
        let find = disco::FindService::identity(w.text()?, w.text()?);
        run(s, build!(w, find, with_feature(text))).await?
    },
    "node" => {
        let (name, node) = (w.text()?, w.has("shown").then(|| disco::Node::new(disco::Info::new())));
        s.with_extension(|it: &mut disco::Discovery, cx| {
            it.set_node(name.clone(), node);
            cx.advertise(name);
        }).ok()?
    },
    "bits" => {
        let data = bob::Data::new("text/plain", w.text()?);
        let data = build!(w, data, with_max_age(seconds));
        match w.address() {
            Some(owner) => drop(run(s, bob::Fetch::new(owner, &data.uri())).await),
            None => s.with_extension(|it: &mut bob::Bits, _| match w.has("withdrawn") {
                true => it.withdraw(data.cid()),
                false => it.offer(data),
            }).ok()?,
        }
    },
    "commands" => run(s, commands::Fetch::new(w.address()?)).await?,
    "command" => m.keep(run(s, commands::Execute::new(w.address()?, w.text()?)).await?),
    "command.submit" => {
        let mut step: commands::Step = m.recall(0)?;
        while let (Some(name), Some(value)) = (w.text(), w.text()) {
            let _may_be_refused = step.fill(&name, value);
        }
        m.keep(run(s, step.submit()).await?)
    },
    "command.act" => m.keep(run(s, m.recall::<commands::Step>(0)?.act(w.parse()?)).await?),
    "relays" => {
        use external_services::{Fetch, FetchCredentials};
        let all = run(s, build!(w, Fetch::server(), with_kind(text))).await?;
        run(s, FetchCredentials::server(all.last()?)).await?
    },
    "private.save" => run(s, private::Save::new(w.element()?)).await?,
    "private" => run(s, private::Fetch::new(&w.text()?, &w.text()?)).await?,
    "push.enable" => {
        let enable = build!(w, push::Enable::new(w.address()?), with_node(text));
        run(s, enable.with_option("secret", "s")).await?
    },
    "push.disable" => run(s, build!(w, push::Disable::new(w.address()?), with_node(text))).await?,
    "search" => {
        let service = w.address()?;
        let mut criteria = run(s, search::FetchForm::new(&service)).await?;
        let (name, value) = (w.text()?, w.text()?);
        let _may_be_refused = criteria.fill(&name, &value);
        let criteria = match w.has("plain") {
            true => search::Criteria::new().with_plain(&name, &value),
            false => criteria,
        };
        let criteria = page(w).into_iter().fold(criteria, search::Criteria::with_page);
        run(s, search::Submit::new(service, &criteria)).await?
    },
    "register" => {
        let service = w.address()?;
        let mut form = run(s, register::FetchForm::new(&service)).await?;
        while let (Some(name), Some(value)) = (w.text(), w.text()) {
            let _may_be_refused = form.fill(&name, value);
        }
        run(s, register::Submit::new(service, form)).await?
    },
    "unregister" => {
        use register::Unregister;
        run(s, w.address().map_or_else(Unregister::account, Unregister::new)).await?
    },
    "password" => {
        let change = register::ChangePassword::new(w.text().unwrap_or_else(|| PASSWORD.into()));
        run(s, build!(w, change, with_service(address, text))).await?
    },
    "sign-up" => {
        let name = newcomer(w)?;
        run(s, register::IsSupported).await;
        run(s, register::SignUp::new(name, PASSWORD)).await?
    },
    "log-in" => {
        let account: Address = newcomer(w)?.parse().ok()?;
        s.log_in(account, Credentials::password(w.text()?)).await.ok()?
    },
    "gateway" => {
        let service = w.address()?;
        run(s, gateway::FetchPrompt::new(&service)).await;
        run(s, gateway::Translate::new(service, w.text()?)).await?
    },
    "privilege.roster" => run(s, privilege::FetchRoster::new(w.bare()?)).await?,
    "privilege.edit" => {
        let (account, contact) = (w.bare()?, w.address()?);
        run(s, match w.has("removed") {
            true => privilege::EditRoster::remove(account, contact),
            false => privilege::EditRoster::set(account, roster::Item::new(contact)),
        }).await?
    },
    "privilege.send" => {
        run(s, privilege::SendAs::new(w.bare()?, Message::chat(w.address()?, w.text()?))).await?
    },
    "privilege.request" => {
        run(s, privilege::RequestAs::new(w.bare()?, w.element()?.try_into().ok()?)).await?
    },
}

/// No input may log in to the account that has the private data, even with its new password.
fn newcomer(words: &mut Words) -> Option<String> {
    words.text().filter(|it| it.starts_with("new"))
}

pub(super) fn page(words: &Words) -> Option<paging::Request> {
    let start = match words.option("page")?.text()?.as_str() {
        "last" => paging::Request::last(),
        _ => paging::Request::first(),
    };
    Some(build!(
        words,
        start,
        with_max(parse),
        with_index(parse),
        with_after(text),
        with_before(text)
    ))
}
