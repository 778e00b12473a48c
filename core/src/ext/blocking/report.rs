use super::operations::{block_with, change};
use super::{Change, NS_REPORTING as NS};
use crate::dispatch::{Error, Operation, Session};
use crate::ext::disco::Supports;
use crate::ext::ids::StanzaId;
use crate::stanza::Address;
use crate::xml::{Element, NS_XML};

keywords! {
    /// Why someone is reported.
    pub enum Reason {
        /// They send messages that nobody wants.
        Spam = "urn:xmpp:reporting:spam",
        /// Any other abuse.
        Abuse = "urn:xmpp:reporting:abuse",
    }
}

/// Blocks someone, and reports them to the operator of our server (XEP-0377).
///
/// It gives whether the report was sent. On a server that takes none, they are only blocked.
///
/// ```
/// use tercet::ext::blocking::{Reason, Report};
///
/// let pest: tercet::Address = "offers@example.net".parse()?;
/// let report = Report::new(pest, Reason::Spam).with_text("en", "Ten of these a day");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Report {
    address: Address,
    reason: Reason,
    messages: Vec<StanzaId>,
    texts: Vec<(String, String)>,
    may_tell_origin: bool,
    may_tell_others: bool,
}

impl Report {
    /// Blocks and reports `address`.
    pub fn new(address: impl Into<Address>, reason: Reason) -> Self {
        Self {
            address: address.into(),
            reason,
            messages: Vec::new(),
            texts: Vec::new(),
            may_tell_origin: false,
            may_tell_others: false,
        }
    }

    /// Points at a message of theirs, which the operator may then read in our archive.
    pub fn with_message(mut self, id: StanzaId) -> Self {
        self.messages.push(id);
        self
    }

    /// Adds the user's explanation, in the language `lang`.
    pub fn with_text(mut self, lang: impl Into<String>, text: impl Into<String>) -> Self {
        self.texts.push((lang.into(), text.into()));
        self
    }

    /// With `true`, our server may pass the report on to theirs.
    pub fn with_origin_report_allowed(mut self, is_allowed: bool) -> Self {
        self.may_tell_origin = is_allowed;
        self
    }

    /// With `true`, our server may pass it on to others, such as those who keep blocklists.
    pub fn with_third_party_report_allowed(mut self, is_allowed: bool) -> Self {
        self.may_tell_others = is_allowed;
        self
    }

    fn write(&self) -> Element {
        let text = |(lang, text): &(String, String)| {
            let element = Element::new("text", NS).with_attr_ns("lang", NS_XML, lang);
            element.with_text(text)
        };
        let flag = |name, is_set: bool| is_set.then(|| Element::new(name, NS));
        Element::new("report", NS)
            .with_attr("reason", self.reason.name())
            .with_children(self.messages.iter().cloned())
            .with_children(self.texts.iter().map(text))
            .with_optional_child(flag("report-origin", self.may_tell_origin))
            .with_optional_child(flag("third-party", self.may_tell_others))
    }
}

impl Operation for Report {
    type Output = bool;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<bool, Error> {
        let server = session.address().to_domain();
        let is_taken = session.run(Supports::new(server, NS)).await?;
        match is_taken {
            true => block_with(session, self.address.clone(), self.write()).await?,
            false => change(session, Change::Block(vec![self.address])).await?,
        }
        Ok(is_taken)
    }
}
