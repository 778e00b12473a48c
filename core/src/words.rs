//! Text as a search sees it.

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

/// The words of `text` with a space between them, without case and without accents. In scripts
/// that are written without spaces, and among emoji, each character is a word.
pub(crate) fn words(text: &str) -> String {
    let mut words = Words::default();
    words.text.reserve(text.len());
    if text.is_ascii() {
        (text.bytes()).for_each(|byte| words.push(byte.to_ascii_lowercase().into()));
    } else {
        // By way of upper case, ß meets ss and ς meets σ.
        let plain = text.nfkd().filter(|it| !is_ignored(*it));
        let upper = (plain.flat_map(char::to_lowercase)).flat_map(char::to_uppercase);
        (upper.flat_map(char::to_lowercase).nfc()).for_each(|it| words.push(it));
    }
    words.text
}

#[derive(Default)]
struct Words {
    text: String,
    /// The characters of the word that is being written.
    length: usize,
}

impl Words {
    fn push(&mut self, character: char) {
        let is_alone = stands_alone(character);
        if is_alone {
            self.length = 0;
        } else if !character.is_alphanumeric() && !is_combining_mark(character) {
            self.length = 0;
            return;
        }
        if self.length == 0 && !self.text.is_empty() {
            self.text.push(' ');
        }
        if self.length < MAX_WORD_CHARS {
            self.text.push(character);
        }
        self.length = if is_alone { 0 } else { self.length + 1 };
    }
}

/// Accents, soft hyphens, joiners and the selectors of an emoji's style.
fn is_ignored(character: char) -> bool {
    matches!(character, '\u{300}'..='\u{36f}' | '\u{ad}' | '\u{200d}' | '\u{fe00}'..='\u{fe0f}')
}

fn stands_alone(character: char) -> bool {
    matches!(
        character as u32,
        0xe01..=0xeff // Thai and Lao
        | 0x2600..=0x27bf // Symbols
        | 0x3041..=0x30fa // Kana
        | 0x3400..=0x9fff // Han
        | 0x1f000..=0x1faff // Emoji
        | 0x20000..=0x3ffff // More Han
    )
}

const MAX_WORD_CHARS: usize = 64;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn case_accents_and_punctuation_do_not_count() {
        for (text, expected) in [
            ("Tea, at 5?", "tea at 5"),
            ("\"a\" OR b* -c:d_e", "a or b c d e"),
            ("ÉCOLE e\u{301}cole", "ecole ecole"),
            ("Straße STRASSE STRAẞE", "strasse strasse strasse"),
            ("ΟΔΟΣ οδός ПРИВЕТ", "οδοσ οδοσ привет"),
            ("İstanbul ıspanak", "istanbul ispanak"),
            ("喝茶ok❤️👍", "喝 茶 ok ❤ 👍"),
            ("हिन्दी 한국어", "हिन्दी 한국어"),
            (" …§ ", ""),
        ] {
            assert_eq!(words(text), expected);
        }
        assert_eq!(words(&"a".repeat(1000)), "a".repeat(64));
    }
}
