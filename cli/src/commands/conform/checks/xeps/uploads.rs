//! HTTP upload (XEP-0363).

use tercet::ext::disco::Info;
use tercet::ext::upload::Slot;
use tercet::net::HttpRequest;
use tercet::stanza::Payload as _;
use tercet::xml::Element;

use super::{demand_refusal, disco, fail};
use crate::commands::conform::checks::{Check, is_error};
use crate::commands::conform::http::{Response, is_secure};
use crate::commands::conform::subject::Subject;
use crate::commands::conform::{Checked, Stop, demand, given, skip};

pub(super) const CHECKS: &[(&str, Check)] = &[
    ("upload-slot", urls),
    ("upload-https", https),
    ("upload-file", file),
    ("upload-too-large", too_large),
    ("upload-wrong-size", wrong_size),
    ("upload-cors", cors),
    ("upload-unique", unique),
];

const NS: &str = "urn:xmpp:http:upload:0";
const NAME: &str = "tercet-conform.bin";
const MEDIA_TYPE: &str = "application/octet-stream";
const SIZE: usize = 1024;

fn service(subject: &mut Subject) -> Checked<(String, Info)> {
    disco::service(subject, "uploads", |it| it.supports(NS))
}

fn ask(subject: &mut Subject, name: &str, size: u64) -> Checked<Element> {
    let (service, _) = service(subject)?;
    let request = Element::new("request", NS)
        .with_attr("filename", name)
        .with_attr("size", size.to_string())
        .with_attr("content-type", MEDIA_TYPE);
    subject.pair()?[0].ask("get", Some(&service), request)
}

/// It has only the headers that the XEP allows.
fn slot(subject: &mut Subject, name: &str) -> Checked<Slot> {
    let reply = ask(subject, name, SIZE as u64)?;
    demand!(!is_error(&reply), "a slot for {SIZE} bytes was refused");
    match Slot::find(reply.view()) {
        Ok(Some(slot)) => Ok(slot),
        _ => fail("the result holds no slot with two URLs"),
    }
}

/// Every value of a byte, so that any recoding shows.
fn content(size: usize) -> Vec<u8> {
    (0..=u8::MAX).cycle().take(size).collect()
}

fn put(subject: &Subject, slot: &Slot, size: usize) -> Checked<Response> {
    let request =
        HttpRequest::put(slot.upload_url(), size as u64).with_header("Content-Type", MEDIA_TYPE);
    let request = slot
        .headers()
        .fold(request, |it, (name, value)| it.with_header(name, value));
    subject.fetch(request, &content(size))
}

/// Follows redirects, as to a store of objects.
fn get(subject: &Subject, url: &str) -> Checked<Response> {
    let mut url = url.to_owned();
    for _ in 0..=MAX_REDIRECTS {
        let request = HttpRequest::get(&url).with_header("Origin", "https://client.example");
        let response = subject.fetch(request, &[])?;
        match response
            .header("location")
            .filter(|_| (300..400).contains(&response.status))
        {
            Some(path) if path.starts_with('/') && !path.starts_with("//") => {
                url = Vec::from_iter(url.split('/').take(3)).join("/") + path;
            }
            Some(location) => url = location.into(),
            None => return Ok(response),
        }
    }
    fail("the redirects do not end")
}

/// Gives the URL of a file that is there.
fn upload(subject: &mut Subject) -> Checked<String> {
    if let Some(url) = &subject.findings.file_url {
        return Ok(url.clone());
    }
    let slot = given(slot(subject, NAME))?;
    let status = put(subject, &slot, SIZE)?.status;
    demand!(
        (200..300).contains(&status),
        "the file was refused with status {status}"
    );
    Ok(subject
        .findings
        .file_url
        .insert(slot.download_url().into())
        .clone())
}

fn urls(subject: &mut Subject) -> Checked {
    let slot = slot(subject, "tercet-conform é.bin")?;
    for url in [slot.upload_url(), slot.download_url()] {
        demand!(
            url.contains("://") && url.bytes().all(|it| it.is_ascii_graphic()),
            "a URL is not absolute and encoded"
        );
    }
    Ok(())
}

fn https(subject: &mut Subject) -> Checked {
    let slot = given(slot(subject, NAME))?;
    demand!(
        is_secure(slot.upload_url()) && is_secure(slot.download_url()),
        "a URL is not https://"
    );
    Ok(())
}

fn file(subject: &mut Subject) -> Checked {
    let url = upload(subject)?;
    let response = get(subject, &url)?;
    demand!(
        response.status == 200,
        "fetching the file gave status {}",
        response.status
    );
    demand!(response.body == content(SIZE), "the file came back changed");
    Ok(())
}

fn too_large(subject: &mut Subject) -> Checked {
    let (_, info) = service(subject)?;
    let limit = info
        .form(NS)
        .and_then(|it| it.value("max-file-size")?.trim().parse::<u64>().ok());
    let Some(size) = limit.and_then(|it| it.checked_add(1)) else {
        return skip("the service announces no limit");
    };
    demand_refusal(
        &ask(subject, NAME, size)?,
        "a slot for one byte above the limit",
        &[],
    )
}

fn wrong_size(subject: &mut Subject) -> Checked {
    let slot = given(slot(subject, NAME))?;
    match put(subject, &slot, SIZE + 1) {
        Ok(Response { status, .. }) => {
            demand!(
                !(200..300).contains(&status),
                "{} bytes were accepted for a slot of {SIZE}",
                SIZE + 1
            );
        }
        // A service may hang up on a body that it does not want.
        Err(Stop::Failed(_)) => {}
        Err(stop) => return Err(stop),
    }
    demand!(
        given(get(subject, slot.download_url()))?.status != 200,
        "the refused file is served"
    );
    Ok(())
}

fn cors(subject: &mut Subject) -> Checked {
    let url = given(upload(subject))?;
    let response = given(get(subject, &url))?;
    demand!(
        response.header("access-control-allow-origin").is_some(),
        "the response has no Access-Control-Allow-Origin"
    );
    Ok(())
}

fn unique(subject: &mut Subject) -> Checked {
    let [first, second] = [given(slot(subject, NAME))?, given(slot(subject, NAME))?];
    demand!(
        first.download_url() != second.download_url(),
        "two files got the same URL"
    );
    Ok(())
}

const MAX_REDIRECTS: usize = 3;
