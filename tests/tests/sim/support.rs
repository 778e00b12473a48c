//! `tercet.doap` is the one list of what is supported, and `docs/support.md` is made from it.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs};

use tercet::xml::{Element, ElementRef};

const DOAP: &str = "http://usefulinc.com/ns/doap#";
const RDF: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";
const SCHEMA: &str = "https://schema.org/";
const XMPP: &str = "https://linkmauve.fr/ns/xmpp-doap#";

const INTRODUCTION: &str = "\
# Supported specifications

This page is made from [`tercet.doap`](../tercet.doap) (XEP-0453). Change that file, and then run
`TERCET_UPDATE=1 cargo test --workspace --test sim support`.

Each row applies only to the roles that it names. In the DOAP file, those are the first sentence of
the note. *Complete* means that Tercet does all that the specification requires of those roles. For
*partial*, the note says what is missing.

The client has what XEP-0479's Core, Web, IM and Mobile compliance suites ask of an Advanced Client.
With its [services](services.md) on, the server has what those suites, and the one for calls, ask of
an Advanced Server.
";

/// One specification in the list.
struct Row {
    /// Such as `XEP-0030` or `RFC 6120`.
    label: String,
    url: String,
    title: String,
    roles: String,
    note: String,
    /// Empty for an RFC, as is the status.
    version: String,
    status: String,
}

impl Row {
    fn read(implements: ElementRef<'_>) -> Self {
        let xep = implements.child("SupportedXep", XMPP);
        let text = |name| Some(xep?.child_text(name, XMPP)?.into_owned());
        let link = xep.map_or(implements, |xep| xep.child("xep", XMPP).expect("<xep/>"));
        let attr = |name, ns| match link.attr_ns(name, ns) {
            Some(value) => value.to_owned(),
            None => panic!("{} has no '{name}'", link.to_element()),
        };
        let url = attr("resource", RDF);
        let number: String = url.matches(char::is_numeric).collect();
        let note = text("note").unwrap_or_else(|| attr("description", SCHEMA));
        let (roles, note) = note.split_once('.').unwrap_or((&note, ""));
        Self {
            label: format!("{}{number}", if xep.is_some() { "XEP-" } else { "RFC " }),
            url,
            title: attr("name", SCHEMA),
            roles: roles.to_lowercase(),
            note: note.split_whitespace().collect::<Vec<_>>().join(" "),
            version: text("version").unwrap_or_default(),
            status: text("status").unwrap_or_default(),
        }
    }

    fn is_xep(&self) -> bool {
        self.label.starts_with("XEP")
    }
}

fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(name)
}

fn rows() -> Vec<Row> {
    let text = fs::read_to_string(path("tercet.doap")).unwrap();
    let (_declaration, text) = text.split_once("?>").unwrap();
    let root: Element = text.trim().parse().unwrap();
    let project = root.child("Project", DOAP).unwrap();
    project
        .children_named("implements", DOAP)
        .map(Row::read)
        .collect()
}

fn page(rows: &[Row]) -> String {
    let mut rfcs = "| RFC | Title | Roles | Notes |\n| --- | --- | --- | --- |\n".to_owned();
    let mut xeps = "| XEP | Title | Version | Roles | Status | Notes |\n\
                    | --- | --- | --- | --- | --- | --- |\n"
        .to_owned();
    for row in rows {
        let link = format!("[{}]({})", row.label, row.url);
        let (table, cells) = match row.is_xep() {
            true => (
                &mut xeps,
                [&*row.version, &row.roles, &row.status].join(" | "),
            ),
            false => (&mut rfcs, row.roles.clone()),
        };
        writeln!(table, "| {link} | {} | {cells} | {} |", row.title, row.note).unwrap();
    }
    format!("{INTRODUCTION}\n## RFCs\n\n{rfcs}\n## XEPs\n\n{xeps}")
}

#[test]
fn the_page_is_made_from_the_list() {
    let (file, page) = (path("docs/support.md"), page(&rows()));
    if env::var_os("TERCET_UPDATE").is_some() {
        fs::write(&file, &page).unwrap();
    }
    assert!(
        fs::read_to_string(file).unwrap().lines().eq(page.lines()),
        "docs/support.md is stale: run this test with TERCET_UPDATE=1"
    );
}

#[test]
fn each_row_stands_once_and_says_for_whom_and_what_is_missing() {
    let rows = rows();
    for pair in rows.windows(2) {
        assert!(
            pair[0].label < pair[1].label,
            "{} is out of order",
            pair[1].label
        );
    }
    for row in rows {
        let label = &row.label;
        let is_role = |role| matches!(role, "client" | "component" | "server");
        assert!(
            row.roles.split(", ").all(is_role),
            "{label}: the note begins with no roles"
        );
        if row.is_xep() {
            assert!(!row.version.is_empty(), "{label} has no version");
            let is_explained = row.status == "partial" && !row.note.is_empty();
            assert!(
                row.status == "complete" || is_explained,
                "{label}: what is missing?"
            );
        }
    }
}

/// XEP-0479's Core, Web, IM and Mobile suites for an Advanced Client.
const SUITES: [(&[u16], &[u16]); 4] = [
    (&[6120, 7590], &[30, 115, 163, 368]),
    (&[7395], &[124, 156, 206]),
    (
        &[6121],
        &[
            45, 48, 49, 54, 84, 85, 153, 184, 191, 198, 223, 234, 245, 249, 261, 280, 308, 313,
            363, 398, 402, 410,
        ],
    ),
    (&[], &[198, 352, 357]),
];

/// The same and the suite for calls, for an Advanced Server.
const SERVER_SUITES: [(&[u16], &[u16]); 5] = [
    (&[6120, 7590], &[30, 114, 115, 163, 368]),
    (&[7395], &[124, 206]),
    (
        &[6121],
        &[
            45, 48, 49, 54, 153, 191, 198, 223, 249, 280, 313, 363, 398, 402, 410,
        ],
    ),
    (&[], &[198, 352, 357]),
    (&[], &[215]),
];

/// The suites want old bookmarks only in private storage. What PEP lacks is optional.
const WANTED_IN_PART: [&str; 2] = ["XEP-0048", "XEP-0163"];

#[test]
fn the_list_covers_the_advanced_client_and_server_of_the_compliance_suites() {
    covers("client", &SUITES);
    covers("server", &SERVER_SUITES);
}

fn covers(role: &str, suites: &[(&[u16], &[u16])]) {
    let rows = rows();
    let is_covered = |label: &str| {
        let row = rows.iter().find(|row| row.label == label);
        row.is_some_and(|row| {
            row.roles.contains(role) && (row.status != "partial" || WANTED_IN_PART.contains(&label))
        })
    };
    let labels = suites.iter().flat_map(|(rfcs, xeps)| {
        let rfcs = rfcs.iter().map(|number| format!("RFC {number}"));
        rfcs.chain(xeps.iter().map(|number| format!("XEP-{number:04}")))
    });
    let missing: Vec<_> = labels.filter(|label| !is_covered(label)).collect();
    assert!(missing.is_empty(), "{role}: {missing:?}");
}
