//! An element that is written once, for copies that differ in one attribute.

use super::write::write_value;
use super::{Element, WriteError};

#[derive(Debug)]
pub(crate) struct Template {
    bytes: Vec<u8>,
    /// Where the attribute's name ends.
    gap: usize,
}

impl Template {
    pub(crate) fn new(
        element: &Element,
        attribute: &str,
        parent_ns: &str,
    ) -> Result<Self, WriteError> {
        let mut bytes = Vec::new();
        element
            .clone()
            .with_attr(attribute, "")
            .write(&mut bytes, parent_ns)?;
        // No value has a quote of its own, so the first that looks like it is the attribute.
        let empty = format!(" {attribute}{EMPTY}");
        let start = memchr::memmem::find(&bytes, empty.as_bytes());
        let gap = start.expect("it was just written") + empty.len() - EMPTY.len();
        Ok(Self { bytes, gap })
    }

    /// Appends a copy, or nothing.
    pub(crate) fn write(&self, value: &str, out: &mut Vec<u8>) -> Result<(), WriteError> {
        let before = out.len();
        out.reserve(self.bytes.len() + value.len());
        out.extend_from_slice(&self.bytes[..self.gap]);
        write_value(value, out).inspect_err(|_| out.truncate(before))?;
        out.extend_from_slice(&self.bytes[self.gap + EMPTY.len()..]);
        Ok(())
    }
}

const EMPTY: &str = "=''";

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_is_what_the_element_would_write_whatever_else_looks_like_the_attribute() {
        for xml in [
            r#"<m xmlns='n' id=" to=''" auto='' a=' to='><b to=''> to=''</b></m>"#,
            "<m xmlns:x='y' x:to='' to='old' id='1'/>",
        ] {
            let element: Element = xml.parse().unwrap();
            let template = Template::new(&element, "to", "n").unwrap();
            let (mut copy, mut expected) = (Vec::new(), Vec::new());
            template.write("a@b/<'&", &mut copy).unwrap();
            template.write("\0", &mut copy).unwrap_err();
            element
                .with_attr("to", "a@b/<'&")
                .write(&mut expected, "n")
                .unwrap();
            assert_eq!(String::from_utf8(copy), String::from_utf8(expected));
        }
    }
}
