use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use sha1::{Digest as _, Sha1};
use sha2::{Sha256, Sha512};

use super::NS;
use crate::ext::disco::{Identity, Info};
use crate::ext::forms::{FORM_TYPE, Field, FieldKind, Form, FormKind};
use crate::stanza::{Payload, PayloadError};
use crate::xml::{Element, ElementRef};

/// The `<c/>` of a presence or of stream features: a hash of the sender's [`Info`].
#[derive(Clone, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct Advert {
    /// The node, the verification string and the hash function, joined: one is kept for each device.
    text: Box<str>,
    ver_start: usize,
    hash_start: Option<usize>,
}

impl Advert {
    /// Hashes `info` with SHA-1. `node` is a URI that names the software.
    pub fn new(node: impl Into<String>, info: &Info) -> Self {
        let ver = STANDARD.encode(Sha1::digest(Hashed::new(info).text()));
        Self::from_parts(&node.into(), &ver, Some("sha-1"))
    }

    fn from_parts(node: &str, ver: &str, hash: Option<&str>) -> Self {
        let parts = [node, ver, hash.unwrap_or_default()];
        let mut text = String::with_capacity(parts.iter().map(|it| it.len()).sum());
        text.extend(parts);
        Self {
            text: text.into(),
            ver_start: node.len(),
            hash_start: hash.map(|_| node.len() + ver.len()),
        }
    }

    /// The URI that names the software.
    pub fn node(&self) -> &str {
        &self.text[..self.ver_start]
    }

    /// The name of the hash function. The legacy format has none, and cannot be verified.
    pub fn hash(&self) -> Option<&str> {
        self.hash_start.map(|start| &self.text[start..])
    }

    /// The verification string.
    pub fn ver(&self) -> &str {
        &self.text[self.ver_start..self.hash_start.unwrap_or(self.text.len())]
    }

    /// The disco node to ask the sender about.
    pub fn disco_node(&self) -> String {
        format!("{}#{}", self.node(), self.ver())
    }

    /// Checks `info` against the hash, and returns as much of it as the hash covers.
    ///
    /// Only that may be believed of others who announce the same hash. There is nothing if the
    /// function is not SHA-1, SHA-256 or SHA-512, or if `info` has repeats or stray separators.
    pub fn verify(&self, info: &Info) -> Option<Info> {
        let hashed = Hashed::new(info);
        let text = hashed.text();
        let ver = match self.hash()? {
            "sha-1" => STANDARD.encode(Sha1::digest(text)),
            "sha-256" => STANDARD.encode(Sha256::digest(text)),
            "sha-512" => STANDARD.encode(Sha512::digest(text)),
            _ => return None,
        };
        (ver == self.ver() && hashed.is_well_formed()).then(|| hashed.to_info())
    }
}

impl Payload for Advert {
    const NAME: &str = "c";
    const NS: &str = NS;

    fn read(c: ElementRef<'_>) -> Result<Self, PayloadError> {
        match c.attrs_named(["node", "ver", "hash"]) {
            [Some(node), Some(ver), hash] => Ok(Self::from_parts(node, ver, hash)),
            _ => Err(PayloadError::new("<c/> has no 'node' or no 'ver'")),
        }
    }
}

impl From<Advert> for Element {
    fn from(advert: Advert) -> Self {
        Self::new("c", NS)
            .with_optional_attr("hash", advert.hash())
            .with_attr("node", advert.node())
            .with_attr("ver", advert.ver())
    }
}

/// The parts of an [`Info`] that go into the hash, sorted.
struct Hashed<'a> {
    identities: Vec<&'a Identity>,
    features: Vec<&'a str>,
    forms: Vec<HashedForm<'a>>,
}

#[derive(Eq, Ord, PartialEq, PartialOrd)]
struct HashedForm<'a> {
    form_type: &'a str,
    has_one_type: bool,
    fields: Vec<(&'a str, Vec<&'a str>)>,
}

impl<'a> Hashed<'a> {
    fn new(info: &'a Info) -> Self {
        Self {
            identities: sorted(info.identities()),
            features: sorted(info.features().iter().map(String::as_str)),
            forms: sorted(info.forms().iter().filter_map(HashedForm::new)),
        }
    }

    fn text(&self) -> String {
        let identities = self
            .identities
            .iter()
            .map(|identity| parts(identity).join("/") + "<");
        let mut text: String = identities.collect();
        text.extend(self.words().flat_map(|word| [word, "<"]));
        text
    }

    /// Everything after the identities.
    fn words(&self) -> impl Iterator<Item = &'a str> {
        let forms = self.forms.iter().flat_map(|form| {
            let fields = form.fields.iter();
            let fields = fields.flat_map(|(var, values)| [var].into_iter().chain(values));
            [&form.form_type].into_iter().chain(fields)
        });
        self.features.iter().chain(forms).copied()
    }

    /// A separator inside a part would let different information give the same text.
    fn is_well_formed(&self) -> bool {
        let is_plain = |identity: &&Identity| {
            let [category, kind, lang, name] = parts(identity);
            !category.is_empty()
                && !kind.is_empty()
                && !name.contains('<')
                && [category, kind, lang]
                    .iter()
                    .all(|part| !part.contains(['/', '<']))
        };
        self.identities.iter().all(is_plain)
            && self.words().all(|word| !word.contains('<'))
            && self.identities.is_sorted_by(|a, b| a < b)
            && self.features.is_sorted_by(|a, b| a < b)
            && self.forms.is_sorted_by(|a, b| a.form_type < b.form_type)
            && self.forms.iter().all(|form| form.has_one_type)
    }

    fn to_info(&self) -> Info {
        Info::from_parts(
            self.identities.iter().copied().cloned().collect(),
            self.features.iter().copied().map(Into::into).collect(),
            self.forms.iter().map(HashedForm::to_form).collect(),
        )
    }
}

impl<'a> HashedForm<'a> {
    fn new(form: &'a Form) -> Option<Self> {
        let (types, fields): (Vec<_>, Vec<_>) = form
            .fields()
            .iter()
            .partition(|field| field.var() == Some(FORM_TYPE));
        let form_type = types
            .first()
            .filter(|field| field.kind() == FieldKind::Hidden)?
            .value()?;
        let fields = fields.into_iter().filter_map(|field| {
            Some((
                field.var()?,
                sorted(field.values().iter().map(String::as_str)),
            ))
        });
        Some(Self {
            form_type,
            has_one_type: types
                .into_iter()
                .flat_map(Field::values)
                .all(|value| value == form_type),
            fields: sorted(fields),
        })
    }

    fn to_form(&self) -> Form {
        let fields = self.fields.iter();
        let fields = fields.map(|(var, values)| Field::untyped(var).with_value(&values[..]));
        Form::from_fields(FormKind::Result, fields.collect()).with_form_type(self.form_type)
    }
}

fn parts(identity: &Identity) -> [&str; 4] {
    let (lang, name) = (identity.lang(), identity.name());
    [
        identity.category(),
        identity.kind(),
        lang.unwrap_or(""),
        name.unwrap_or(""),
    ]
}

fn sorted<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items: Vec<_> = items.into_iter().collect();
    items.sort_unstable();
    items
}

#[cfg(test)]
mod tests {
    use super::*;

    fn info(children: &str) -> Info {
        let xml =
            format!("<query xmlns='http://jabber.org/protocol/disco#info'>{children}</query>");
        Info::read(xml.parse::<Element>().unwrap().view()).unwrap()
    }

    fn form(form_type: &str) -> Form {
        Form::new(FormKind::Result).with_form_type(form_type)
    }

    /// The values of XEP-0115 section 5.3, each list out of order.
    #[test]
    fn languages_and_sorted_forms_give_the_published_hash() {
        let psi = |lang, name| {
            Identity::new("client", "pc")
                .with_lang(lang)
                .with_name(name)
        };
        let features = ["muc", "disco#items", "caps", "disco#info"];
        let software = form("urn:xmpp:dataforms:softwareinfo")
            .with_value("software_version", "0.11")
            .with_value("software", "Psi")
            .with_value("os_version", "10.5.1")
            .with_value("os", "Mac")
            .with_value("ip_version", ["ipv6", "ipv4"]);
        let info = Info::new()
            .with_identity(psi("en", "Psi 0.11"))
            .with_identity(psi("el", "Ψ 0.11"))
            .with_features(features.map(|name| format!("http://jabber.org/protocol/{name}")))
            .with_form(software);
        let advert = Advert::new("n", &info);
        assert_eq!(advert.ver(), "q07IKJEyjvHSyhy//CH0CxmKi8w=");
        assert_eq!(Advert::new("n", &advert.verify(&info).unwrap()), advert);
        assert_eq!(advert.verify(&info.with_feature("more")), None);
    }

    #[test]
    fn parts_are_sorted_before_separators_are_added() {
        let info = Info::new()
            .with_features(["a+b", "a"])
            .with_form(form("y"))
            .with_form(form("x"));
        assert_eq!(Hashed::new(&info).text(), "a<a+b<x<y<");
    }

    #[test]
    fn what_the_hash_does_not_cover_is_dropped() {
        let honest = Info::new().with_feature("a");
        let padded = honest
            .clone()
            .with_form(Form::new(FormKind::Result).with_value("k", "v"));
        assert_eq!(Advert::new("n", &honest).verify(&padded), Some(honest));
    }

    #[test]
    fn repeats_and_stray_separators_never_verify() {
        let typed = |values| {
            format!(
                "<x xmlns='jabber:x:data' type='result'>\
                 <field var='FORM_TYPE' type='hidden'>{values}</field></x>"
            )
        };
        for children in [
            "<feature var='a'/><feature var='a'/>",
            "<feature var='a&lt;b'/>",
            "<identity category='a' type='b'/><identity category='a' type='b'/>",
            "<identity category='a' type='b' name='c&lt;d'/>",
            "<identity category='http:' type='' xml:lang='jabber.org' name='protocol/muc'/>",
            &typed("<value>a</value>").repeat(2),
            &typed("<value>a</value><value>b</value>"),
        ] {
            let info = info(children);
            assert_eq!(Advert::new("n", &info).verify(&info), None, "{children}");
        }
    }
}
