//! Distinguished names (RFC 4514), compared by meaning.
//!
//! A directory spells a name in its own way, which is seldom that of the configuration.

use std::collections::BTreeSet;
use std::mem::take;

use unicode_normalization::UnicodeNormalization;

/// Whether `dn` is `base` or lies below it.
pub(super) fn is_under(dn: &str, base: &str) -> bool {
    components(dn).ends_with(&components(base))
}

/// Each component is a set of attributes with their values.
fn components(dn: &str) -> Vec<BTreeSet<(String, String)>> {
    let mut components = vec![BTreeSet::new()];
    let (mut attribute, mut text, mut is_quoted) = (None, Vec::new(), false);
    let mut rest = dn.as_bytes();
    loop {
        match rest.split_off_first() {
            Some(b'\\') => text.extend(unescape(&mut rest)),
            // Quotes and semicolons are from RFC 1779, and OpenLDAP still takes them.
            Some(b'"') => is_quoted = !is_quoted,
            Some(&byte) if is_quoted => text.push(byte),
            Some(b'=') if attribute.is_none() => attribute = Some(fold(&take(&mut text))),
            end @ (None | Some(b'+' | b',' | b';')) => {
                let value = fold(&take(&mut text));
                if let (Some(attribute), Some(last)) = (attribute.take(), components.last_mut()) {
                    last.insert((short_name(attribute), value));
                }
                match end {
                    None => break,
                    Some(b'+') => {}
                    Some(_) => components.push(BTreeSet::new()),
                }
            }
            Some(&byte) => text.push(byte),
        }
    }
    components.retain(|component| !component.is_empty());
    components
}

/// Takes what follows a backslash: two hexadecimal digits, or the character itself.
fn unescape(rest: &mut &[u8]) -> Option<u8> {
    let digit = |at: usize| char::from(*rest.get(at)?).to_digit(16);
    match digit(0).zip(digit(1)) {
        Some((high, low)) => {
            *rest = &rest[2..];
            Some((high * 16 + low) as u8)
        }
        None => rest.split_off_first().copied(),
    }
}

/// As `caseIgnoreMatch` compares (RFC 4518), which the usual naming attributes use.
fn fold(text: &[u8]) -> String {
    let text: String = String::from_utf8_lossy(text).nfkc().collect();
    let words = Vec::from_iter(text.split_whitespace());
    words.join(" ").to_lowercase()
}

fn short_name(attribute: String) -> String {
    let name = attribute.strip_prefix("oid.").unwrap_or(&attribute);
    let names = ATTRIBUTES.iter().find(|names| names.contains(&name));
    names.map_or(attribute, |names| names[0].to_owned())
}

/// The attributes that RFC 4514 section 3 has everyone know.
const ATTRIBUTES: [[&str; 3]; 9] = [
    ["c", "countryname", "2.5.4.6"],
    ["cn", "commonname", "2.5.4.3"],
    ["dc", "domaincomponent", "0.9.2342.19200300.100.1.25"],
    ["l", "localityname", "2.5.4.7"],
    ["o", "organizationname", "2.5.4.10"],
    ["ou", "organizationalunitname", "2.5.4.11"],
    ["st", "stateorprovincename", "2.5.4.8"],
    ["street", "streetaddress", "2.5.4.9"],
    ["uid", "userid", "0.9.2342.19200300.100.1.1"],
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spelling_does_not_matter() {
        for (dn, base) in [
            ("uid=a,OU=People,dc=test", "ou = people, dc=test"),
            (r"uid=a\\,ou=people,dc=test", "ou=people;dc=test"),
            (r"uid=a,o=Acme\2C Inc.", r"o=Acme\,  Inc."),
            (r"uid=a,o=Acme\2c Inc.", r#"organizationName="Acme, Inc.""#),
            (r"uid=a,o=M\C3\BCller", "2.5.4.10=MU\u{308}LLER"),
            (r"uid=a,l=x+o=y\3Dz", "o=y=z + l=x"),
            ("uid=a,dc=test", ""),
        ] {
            assert!(is_under(dn, base), "{dn} {base}");
        }
    }

    #[test]
    fn an_escaped_separator_separates_nothing() {
        for dn in [
            r"uid=a\,ou=people,dc=test",
            r"uid=a\2Cou=people,dc=test",
            r#"uid="a,ou=people",dc=test"#,
            "uid=a+ou=people,dc=test",
            "uid=a,ou=other people,dc=test",
            "dc=test",
            "\\",
        ] {
            assert!(!is_under(dn, "ou=people,dc=test"), "{dn}");
        }
    }
}
