use stringprep::tables;
use unicode_normalization::UnicodeNormalization as _;
use zeroize::Zeroizing;

/// SASLprep (RFC 4013), letting through what Unicode 3.2 left unassigned, such as emoji.
///
/// Those code points also escape normalisation, as they do in Prosody: today's NFKC would turn
/// `🈚` into `無`, and the keys would differ. Returns `None` for prohibited or empty output.
pub(super) fn saslprep(text: &str) -> Option<Zeroizing<String>> {
    let mut prepared = Zeroizing::new(String::with_capacity(text.len()));
    for piece in text.split_inclusive(tables::unassigned_code_point) {
        let assigned = piece.trim_end_matches(tables::unassigned_code_point);
        prepared.extend(assigned.chars().filter_map(map).nfkc());
        prepared.push_str(&piece[assigned.len()..]);
    }
    let valid = !prepared.is_empty() && !prepared.contains(is_prohibited);
    (valid && has_one_direction(&prepared)).then_some(prepared)
}

fn map(c: char) -> Option<char> {
    if tables::non_ascii_space_character(c) {
        return Some(' ');
    }
    (!tables::commonly_mapped_to_nothing(c)).then_some(c)
}

fn is_prohibited(c: char) -> bool {
    tables::non_ascii_space_character(c)
        || tables::ascii_control_character(c)
        || tables::non_ascii_control_character(c)
        || tables::private_use(c)
        || tables::non_character_code_point(c)
        || tables::inappropriate_for_plain_text(c)
        || tables::inappropriate_for_canonical_representation(c)
        || tables::change_display_properties_or_deprecated(c)
        || tables::tagging_character(c)
}

/// RFC 3454 section 6.
fn has_one_direction(text: &str) -> bool {
    !text.contains(tables::bidi_r_or_al)
        || (!text.contains(tables::bidi_l)
            && text.starts_with(tables::bidi_r_or_al)
            && text.ends_with(tables::bidi_r_or_al))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn prepared(text: &str) -> Option<String> {
        saslprep(text).map(|text| text.to_string())
    }

    #[test]
    fn follows_the_examples_of_rfc_4013() {
        for (text, expected) in [
            ("I\u{ad}X", Some("IX")),
            ("user", Some("user")),
            ("USER", Some("USER")),
            ("\u{aa}", Some("a")),
            ("\u{2168}", Some("IX")),
            ("\u{7}", None),
            ("\u{627}1", None),
        ] {
            assert_eq!(prepared(text).as_deref(), expected, "{text:?}");
        }
    }

    /// Each was registered on Prosody 13.0.1, which then took SCRAM with this form alone.
    #[test]
    fn treats_emoji_as_prosody_does() {
        for (text, expected) in [
            ("a😀b", "a😀b"),
            ("\u{2168}\u{ad}😀", "IX😀"),
            ("a\u{2764}\u{fe0f}👨\u{200d}👩", "a\u{2764}👨👩"),
            ("a🈚\u{1f130}", "a🈚\u{1f130}"),
            ("a\u{a0}b", "a b"),
            ("a\u{200b}b", "a b"),
        ] {
            assert_eq!(prepared(text).as_deref(), Some(expected), "{text:?}");
        }
    }

    #[test]
    fn refuses_a_character_from_each_prohibited_table() {
        for c in "\u{7f}\u{80}\u{e000}\u{fdd0}\u{fffd}\u{2ff0}\u{200e}\u{e0001}".chars() {
            assert_eq!(prepared(&format!("a{c}")), None, "{c:?}");
        }
    }

    proptest! {
        #[test]
        fn agrees_with_stringprep_on_assigned_text(text in "[\\x00-\\u{700}\\u{2000}-\\u{2200}]{1,4}") {
            let text = text.replace(tables::unassigned_code_point, "");
            let expected = stringprep::saslprep(&text).ok().filter(|text| !text.is_empty());
            prop_assert_eq!(prepared(&text), expected.map(String::from));
        }
    }
}
