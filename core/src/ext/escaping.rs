//! Names from other networks as addresses, and back (XEP-0106).
//!
//! ```
//! use tercet::ext::escaping;
//!
//! let address = escaping::address("D'Arcy@mail.example", "smtp.example.org")?;
//! assert_eq!(address.as_str(), r"d\27arcy\40mail.example@smtp.example.org");
//! assert_eq!(escaping::name(&address).unwrap(), "d'arcy@mail.example");
//! # Ok::<(), tercet::stanza::AddressError>(())
//! ```
//!
//! Addresses have no case. Where a network tells `Kit` from `kit`, encode its names yourself.

use stringprep::tables::{case_fold_for_nfkc, commonly_mapped_to_nothing};
use unicode_normalization::UnicodeNormalization as _;

use crate::stanza::{Address, AddressError, BareAddress};

/// The feature of an entity that escapes.
pub const FEATURE: &str = r"jid\20escaping";

/// The address of `name` at `domain`. A name must not begin or end with a space.
pub fn address(name: &str, domain: impl AsRef<str>) -> Result<BareAddress, AddressError> {
    // Folding comes first, since it can make an escape sequence, as it does of `\2F`.
    let kept = name.chars().filter(|it| !commonly_mapped_to_nothing(*it));
    let name: String = kept.flat_map(case_fold_for_nfkc).nfkc().collect();
    let mut local = String::with_capacity(name.len());
    for (index, character) in name.char_indices() {
        match ESCAPES.iter().find(|it| it.0 == character) {
            Some((_, sequence)) if character != '\\' || escape_at(&name[index..]).is_some() => {
                local.push_str(sequence)
            }
            _ => local.push(character),
        }
    }
    let address = Address::from_parts(Some(&local), domain.as_ref(), None)?;
    // An accent can fuse with the end of a sequence, which would give another name's address.
    let is_sound = address.local() == Some(&local) && name.trim_matches(' ') == name;
    is_sound
        .then(|| address.to_bare())
        .ok_or(AddressError::Local)
}

/// The name that the local part of `address` stands for. Compare addresses, never such names.
pub fn name(address: &Address) -> Option<String> {
    let (mut rest, mut name) = (address.local()?, String::new());
    while let Some(first) = rest.chars().next() {
        let (character, length) = escape_at(rest).map_or((first, first.len_utf8()), |it| (it, 3));
        name.push(character);
        rest = &rest[length..];
    }
    Some(name)
}

/// The character whose sequence `text` begins with.
fn escape_at(text: &str) -> Option<char> {
    Some(ESCAPES.iter().find(|it| text.starts_with(it.1))?.0)
}

const ESCAPES: [(char, &str); 10] = [
    (' ', r"\20"),
    ('"', r"\22"),
    ('&', r"\26"),
    ('\'', r"\27"),
    ('/', r"\2f"),
    (':', r"\3a"),
    ('<', r"\3c"),
    ('>', r"\3e"),
    ('@', r"\40"),
    ('\\', r"\5c"),
];

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn only_what_an_address_forbids_or_would_misread_is_escaped() {
        for (given, local) in [
            ("tom & \"jerry\"", r"tom\20\26\20\22jerry\22"),
            ("<a/b:c'd@e>", r"\3ca\2fb\3ac\27d\40e\3e"),
            (r"d:\new", r"d\3a\new"),
            (r"d:\5cats", r"d\3a\5c5cats"),
            (r"\41\4", r"\41\4"),
            ("grüße😀", "grüsse😀"),
        ] {
            let address = address(given, "gw.test").unwrap();
            assert_eq!(address.local(), Some(local));
            assert_eq!(name(&address).unwrap(), given.replace('ß', "ss"));
        }
    }

    #[test]
    fn no_spelling_of_a_sequence_gives_another_names_address() {
        for disguised in [r"a\2Fb", "a\u{ff3c}2fb", "a\\2\u{ad}fb"] {
            assert_eq!(
                address(disguised, "gw.test").unwrap().local(),
                Some(r"a\5c2fb")
            );
        }
        for unfit in ["", " kit", "kit ", ":\u{301}", "a\nb"] {
            assert_eq!(
                address(unfit, "gw.test"),
                Err(AddressError::Local),
                "{unfit:?}"
            );
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(106),
            ..ProptestConfig::default()
        })]

        #[test]
        fn a_name_comes_back(given in r"x[\\ 0235acf:/@']{0,12}x") {
            prop_assert_eq!(name(&address(&given, "gw.test").unwrap()), Some(given));
        }
    }
}
