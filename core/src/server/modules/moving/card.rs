//! The old vCard of an account whose server kept only a vCard4, as Prosody does.

use crate::ext::vcard::{Entry, Field, VCard};
use crate::ext::vcard4::{self, Property};

pub(super) fn from_vcard4(new: &vcard4::VCard) -> VCard {
    let mut old = VCard::new();
    for (name, part, field) in FIELDS {
        let value = new
            .get(name)
            .and_then(|it| part.map_or(it.value(), |part| it.part(part)));
        old.set(field, &value.unwrap_or_default());
    }
    for property in new.properties() {
        if let Some(entry) = entry(property) {
            let kinds = property.types().map(|it| it.to_uppercase());
            let flags = kinds.filter(|it| matches!(it.as_str(), "HOME" | "WORK"));
            old.push(flags.fold(entry, |entry, flag| entry.with_flag(&flag)));
        }
    }
    old
}

fn entry(property: &Property) -> Option<Entry> {
    match property.name() {
        "email" => Some(Entry::email(&property.value()?)),
        "tel" => Some(Entry::phone(property.value()?.trim_start_matches("tel:"))),
        "adr" => {
            let parts = POSTAL
                .iter()
                .filter_map(|(new, old)| Some((old, property.part(new)?)));
            Some(parts.fold(Entry::postal(), |entry, (part, value)| {
                entry.with_part(part, &value)
            }))
        }
        _ => None,
    }
}

const FIELDS: [(&str, Option<&str>, Field); 13] = [
    ("fn", None, Field::FullName),
    ("n", Some("surname"), Field::FamilyName),
    ("n", Some("given"), Field::GivenName),
    ("n", Some("additional"), Field::MiddleName),
    ("n", Some("prefix"), Field::Prefix),
    ("n", Some("suffix"), Field::Suffix),
    ("nickname", None, Field::Nickname),
    ("bday", None, Field::Birthday),
    ("url", None, Field::Url),
    ("org", None, Field::Organisation),
    ("title", None, Field::Title),
    ("role", None, Field::Role),
    ("note", None, Field::Note),
];

const POSTAL: [(&str, &str); 7] = [
    ("pobox", "POBOX"),
    ("ext", "EXTADD"),
    ("street", "STREET"),
    ("locality", "LOCALITY"),
    ("region", "REGION"),
    ("code", "PCODE"),
    ("country", "CTRY"),
];
