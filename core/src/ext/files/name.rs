//! Names of files that come from other people.

use percent_encoding::percent_decode_str;

/// The last part of a URL's path.
pub(super) fn in_url(url: &str) -> String {
    let location = url.split(['?', '#']).next().unwrap_or_default();
    let path = location.splitn(4, '/').nth(3).unwrap_or_default();
    let last = path.rsplit('/').next().unwrap_or_default();
    // Escapes can stand for what XML cannot hold.
    let is_unwritable = |it: char| it.is_control() || matches!(it, '\u{fffe}' | '\u{ffff}');
    (percent_decode_str(last).decode_utf8_lossy()).replace(is_unwritable, "_")
}

pub(super) fn make_safe(name: &str) -> String {
    let last = name.rsplit(['/', '\\']).next().unwrap_or_default();
    let name = last.replace(is_forbidden, "_");
    // A leading dot hides a file and a dash makes it an option. Windows drops trailing dots.
    let is_padding = |it: char| it == '.' || it.is_whitespace();
    let name = name.trim_start_matches(|it| is_padding(it) || it == '-');
    let (stem, extension) = split_extension(name.trim_end_matches(is_padding));
    let stem = &stem[..stem.floor_char_boundary(MAX_BYTES - extension.len())];
    match stem.trim_end_matches(is_padding) {
        "" => "file".into(),
        stem if is_device(stem) => format!("_{stem}{extension}"),
        stem => format!("{stem}{extension}"),
    }
}

/// The extension includes its dot. Only a short, plain one counts.
pub(super) fn split_extension(name: &str) -> (&str, &str) {
    let is_plain = |it: &str| it.len() <= 16 && it.bytes().all(|it| it.is_ascii_alphanumeric());
    match name.rsplit_once('.') {
        Some((stem, extension)) if is_plain(extension) => name.split_at(stem.len()),
        _ => (name, ""),
    }
}

fn is_forbidden(character: char) -> bool {
    // The marks of direction can show `fdp.exe` as `exe.pdf`.
    let is_direction = matches!(character,
        '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    is_direction || character.is_control() || "<>:\"|?*".contains(character)
}

/// Windows gives these a meaning in every folder, whatever follows a dot.
fn is_device(name: &str) -> bool {
    let first = name.split('.').next().unwrap_or_default();
    let first = first.trim_end().to_ascii_uppercase();
    match first.strip_prefix("COM").or(first.strip_prefix("LPT")) {
        Some(number) => number.chars().count() == 1 && number.chars().all(char::is_numeric),
        None => ["CON", "PRN", "AUX", "NUL", "CONIN$", "CONOUT$"].contains(&&*first),
    }
}

/// Leaves room for a number within the 255 bytes that file systems allow.
const MAX_BYTES: usize = 200;
