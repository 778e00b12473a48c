//! Which of XEP-0479's levels the results meet.

use anyhow::{Result, ensure};
use clap::ValueEnum;
use serde_json::{Value, json};

use super::features;
use super::report::{Row, Verdict};
use crate::error::Output;
use crate::terminal::say;

#[derive(Clone, Copy, Debug, ValueEnum)]
pub(super) enum Level {
    Core,
    AdvancedCore,
    Web,
    AdvancedWeb,
    Im,
    AdvancedIm,
    Mobile,
    AdvancedMobile,
}

impl Level {
    fn name(self) -> String {
        let value = self.to_possible_value();
        value.map(|it| it.get_name().into()).unwrap_or_default()
    }

    /// The server columns of the tables in section 2, as groups of `xep-0479.tsv`.
    fn groups(self) -> Vec<&'static str> {
        const CORE: &[&str] = &["rfc6120", "tls", "disco", "components"];
        const ADVANCED_CORE: &[&str] = &["direct-tls", "caps", "pep"];
        const WEB: &[&str] = &["websocket", "bosh"];
        const IM: &[&str] = &["rfc6121", "vcard", "carbons", "rooms", "uploads"];
        const ADVANCED_IM: &[&str] = &[
            "avatars",
            "blocking",
            "bookmarks",
            "room-archives",
            "self-ping",
            "private-nodes",
            "private-xml",
            "stream-management",
            "archives",
        ];
        const MOBILE: &[&str] = &["stream-management", "csi"];
        match self {
            Self::Core => CORE.into(),
            Self::AdvancedCore => [CORE, ADVANCED_CORE].concat(),
            Self::Web => [CORE, WEB].concat(),
            Self::AdvancedWeb => [CORE, ADVANCED_CORE, WEB].concat(),
            Self::Im => [CORE, IM].concat(),
            Self::AdvancedIm => [CORE, ADVANCED_CORE, IM, ADVANCED_IM].concat(),
            Self::Mobile => [CORE, MOBILE].concat(),
            Self::AdvancedMobile => [CORE, ADVANCED_CORE, MOBILE, &["push"]].concat(),
        }
    }
}

/// What keeps a level from being met.
#[derive(Default)]
struct Gaps {
    /// Features that break a MUST.
    failed: Vec<&'static str>,
    /// Groups that the server does not offer.
    missing: Vec<&'static str>,
    /// Groups of which too little was seen.
    unchecked: Vec<&'static str>,
}

impl Gaps {
    fn of(level: Level, rows: &[Row]) -> Self {
        let all = Vec::from_iter(features::of_xep_0479());
        let mut gaps = Self::default();
        for group in level.groups() {
            // What no client can see counts neither way.
            let members = all
                .iter()
                .filter(|it| it.1 == group && it.0.obstacle.is_empty());
            let verdicts = Vec::from_iter(members.map(|(feature, _)| {
                let row = rows.iter().find(|row| row.feature.name == feature.name);
                (feature, row.map_or(Verdict::Blocked, |row| row.verdict))
            }));
            let has = |verdict| verdicts.iter().any(|it| it.1 == verdict);
            let failed = verdicts
                .iter()
                .filter(|it| it.1 == Verdict::Fail && it.0.level == "MUST");
            gaps.failed.extend(failed.map(|it| it.0.name));
            let was_tried = has(Verdict::Pass) || has(Verdict::Fail);
            if has(Verdict::Missing) {
                gaps.missing.push(group);
            } else if has(Verdict::Blocked) || (has(Verdict::Skipped) && !was_tried) {
                gaps.unchecked.push(group);
            }
        }
        gaps
    }

    fn result(&self) -> &'static str {
        if !self.failed.is_empty() || !self.missing.is_empty() {
            "not met"
        } else if !self.unchecked.is_empty() {
            "unknown"
        } else {
            MET
        }
    }

    fn words(&self) -> String {
        let lists = [
            ("fails", &self.failed),
            ("does not offer", &self.missing),
            ("not checked for", &self.unchecked),
        ];
        let lists = lists.iter().filter(|it| !it.1.is_empty());
        Vec::from_iter(lists.map(|(lead, names)| format!("{lead} {}", names.join(", ")))).join("; ")
    }
}

pub(super) fn show(rows: &[Row]) -> Result<(), Output> {
    say!("")?;
    say!("XEP-0479, as far as two accounts can see:")?;
    Level::value_variants().iter().try_for_each(|&level| {
        let gaps = Gaps::of(level, rows);
        let line = format!("{:<17}{:<9}{}", level.name(), gaps.result(), gaps.words());
        say!("{}", line.trim_end())
    })
}

pub(super) fn json(rows: &[Row]) -> Value {
    Value::from_iter(Level::value_variants().iter().map(|&level| {
        let gaps = Gaps::of(level, rows);
        json!({
            "name": level.name(),
            "result": gaps.result(),
            "failed": gaps.failed,
            "missing": gaps.missing,
            "unchecked": gaps.unchecked,
        })
    }))
}

pub(super) fn require(levels: &[Level], domain: &str, rows: &[Row]) -> Result<()> {
    for &level in levels {
        let gaps = Gaps::of(level, rows);
        let (name, words) = (level.name(), gaps.words());
        ensure!(
            gaps.result() == MET,
            "{domain} falls short of {name}: {words}"
        );
    }
    Ok(())
}

const MET: &str = "met";
