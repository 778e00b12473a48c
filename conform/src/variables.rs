//! What `{name}` stands for in a step.

use std::collections::BTreeMap;

use crate::DOMAIN;

#[derive(Clone, Debug)]
pub(crate) struct Variables(BTreeMap<String, String>);

impl Variables {
    /// Those that the server keeps up to date, before anything has happened.
    pub(crate) fn new(user: &str) -> Self {
        let jid = escape(&format!("{user}@{DOMAIN}"));
        let initial = [
            ("jid", &*jid),
            ("domain", DOMAIN),
            ("resource", "generated"),
            (
                "mechanisms",
                "<mechanism>SCRAM-SHA-1</mechanism><mechanism>PLAIN</mechanism>",
            ),
            ("id", ""),
            ("text", ""),
            ("handled", "0"),
            ("counted", "0"),
            ("step", "0"),
        ];
        Self(BTreeMap::from(
            initial.map(|(name, value)| (name.into(), value.into())),
        ))
    }

    /// `value` is XML, so text from the client has to be [escaped](escape).
    pub(crate) fn set(&mut self, name: &str, value: impl ToString) {
        self.0.insert(name.into(), value.to_string());
    }

    pub(crate) fn get(&self, name: &str) -> &str {
        self.0.get(name).map_or("", String::as_str)
    }

    /// Replaces `{name}`, `{#FF}` for a byte, `{3*text}` for a repeat, and `{{` for a brace.
    pub(crate) fn fill(&self, template: &str) -> Result<Vec<u8>, String> {
        let (mut filled, mut rest) = (Vec::new(), template);
        while let Some((before, after)) = rest.split_once('{') {
            filled.extend(before.as_bytes());
            if let Some(after) = after.strip_prefix('{') {
                filled.push(b'{');
                rest = after;
                continue;
            }
            let (name, after) = (after.split_once('}'))
                .ok_or("a { is not closed: write {{ for the character itself")?;
            filled.extend(self.value(name)?);
            if filled.len() > MAX_BYTES {
                return Err(format!("this is longer than {MAX_BYTES} bytes"));
            }
            rest = after;
        }
        filled.extend(rest.as_bytes());
        Ok(filled)
    }

    pub(crate) fn fill_text(&self, template: &str) -> Result<String, String> {
        String::from_utf8(self.fill(template)?).or(Err("only `send` takes broken UTF-8".into()))
    }

    fn value(&self, name: &str) -> Result<Vec<u8>, String> {
        let byte = || Some(vec![u8::from_str_radix(name.strip_prefix('#')?, 16).ok()?]);
        let repeat = || {
            let (count, text) = name.split_once('*')?;
            // One more than fits, so that the caller refuses it.
            let most = MAX_BYTES / text.len().max(1) + 1;
            Some(text.repeat(most.min(count.parse().ok()?)).into_bytes())
        };
        let variable = self.0.get(name).map(|value| value.clone().into_bytes());
        (variable.or_else(byte).or_else(repeat)).ok_or(format!("there is no variable {{{name}}}"))
    }
}

pub(crate) fn escape(text: &str) -> String {
    let escaped = text.replace('&', "&amp;").replace('<', "&lt;");
    escaped.replace('\'', "&apos;").replace('"', "&quot;")
}

const MAX_BYTES: usize = 4 << 20;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_is_filled_in() {
        let filled = Variables::new("o'b").fill("{jid} {{{#ff}{2*ab}}");
        assert_eq!(filled.unwrap(), b"o&apos;b@localhost {\xffabab}");
    }

    #[test]
    fn a_repeat_cannot_exhaust_memory() {
        let filled = Variables::new("bot").fill("{99999999999999*ab}");
        assert!(filled.unwrap_err().contains("longer than"));
    }
}
