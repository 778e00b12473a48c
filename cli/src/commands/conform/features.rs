//! What each suite asks of a server.

use crate::error::Usage;

#[derive(Clone, Copy, Debug, Eq, PartialEq, clap::ValueEnum)]
pub(super) enum Suite {
    /// The features that RFC 6120 and RFC 6121 list
    Rfc,
    /// The Core, Web, IM and Mobile compliance suites
    #[value(name = "xep-0479")]
    Xep0479,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Feature {
    pub(super) name: &'static str,
    /// The number of an RFC, or a name such as `XEP-0045`.
    pub(super) document: &'static str,
    pub(super) section: &'static str,
    /// `MUST`, `SHOULD` or `MAY`.
    pub(super) level: &'static str,
    pub(super) meaning: &'static str,
    /// Why there is no check, if there is none.
    pub(super) obstacle: &'static str,
}

impl Feature {
    pub(super) fn rfc(&self) -> Option<&'static str> {
        Some(self.document).filter(|it| !it.starts_with("XEP"))
    }

    /// Such as `RFC 6120` or `XEP-0045`.
    pub(super) fn spec(&self) -> String {
        (self.rfc()).map_or(self.document.into(), |number| format!("RFC {number}"))
    }
}

impl Suite {
    /// The features that `only` names, or all if it is empty.
    pub(super) fn select(self, only: &[String]) -> Result<Vec<Feature>, Usage> {
        let (all, example): (Vec<_>, _) = match self {
            Self::Rfc => (of_rfcs().map(|it| (it, it.name)).collect(), "roster-push"),
            Self::Xep0479 => (
                of_xep_0479().collect(),
                "room-join, or a group, such as rooms",
            ),
        };
        let is_named =
            |(it, group): &(Feature, &str), name: &str| name == it.name || name == *group;
        if let Some(name) = only
            .iter()
            .find(|name| !all.iter().any(|it| is_named(it, name)))
        {
            return Err(Usage(format!(
                "--only {name}: expected a feature that is asked of a server in this suite, such as {example}"
            )));
        }
        let is_wanted = |it: &_| only.is_empty() || only.iter().any(|name| is_named(it, name));
        Ok(all.into_iter().filter(is_wanted).map(|it| it.0).collect())
    }
}

/// Each with its group. RFC 6121 comes last: its checks subscribe the accounts to each other, and
/// some of the others need strangers.
pub(super) fn of_xep_0479() -> impl Iterator<Item = (Feature, &'static str)> {
    include_str!("xep-0479.tsv").lines().skip(1).map(|line| {
        let mut cells = line.split('\t');
        let [name, group, document, section, level, meaning, obstacle] =
            std::array::from_fn(|_| cells.next().unwrap_or_default());
        let own = Feature {
            name,
            document,
            section,
            level,
            meaning,
            obstacle,
        };
        (of_rfcs().find(|it| it.name == name).unwrap_or(own), group)
    })
}

/// Those of RFC 6120 section 15 and RFC 6121 section 12, in the order of the RFCs' sections.
/// `docs/conformance.md` is made from the same list.
fn of_rfcs() -> impl Iterator<Item = Feature> {
    let features = include_str!("features.tsv").lines().skip(1).map(|line| {
        let mut cells = line.split('\t');
        let [name, rfc, section, _client, level, meaning, obstacle] =
            std::array::from_fn(|_| cells.next().unwrap_or_default());
        Feature {
            name,
            document: rfc,
            section,
            level,
            meaning,
            obstacle,
        }
    });
    features.filter(|feature| feature.level != "N/A")
}
