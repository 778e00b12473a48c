//! The configuration of a node.

use std::collections::{BTreeMap, BTreeSet};

use crate::ext::forms::{FORM_TYPE, Field, FieldKind, Form, FormKind};
use crate::ext::pubsub::{Access, Cause, Config, Limit, SendLast};
use crate::stanza::{Condition, StanzaError, parse_bool};

/// The values that differ from the defaults, each in one spelling, so that settings compare.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Settings(BTreeMap<&'static str, Vec<String>>);

/// One field of the form.
pub(super) struct Setting {
    var: &'static str,
    label: &'static str,
    kind: Kind,
    default: &'static str,
}

enum Kind {
    Text,
    Flag,
    Count,
    Groups,
    Choice(&'static [&'static str]),
}

impl Settings {
    /// A service has no presence to go by, and its nodes are feeds rather than states.
    pub(super) fn for_new_node(account: &crate::Address) -> Self {
        let of_service = [
            (ACCESS.var, "open"),
            (MAX_ITEMS.var, "100"),
            (SEND_LAST.var, "on_sub"),
        ];
        let differing = of_service
            .into_iter()
            .filter(|_| super::service::is_service(account));
        Self(
            differing
                .map(|(var, value)| (var, vec![value.into()]))
                .collect(),
        )
    }

    /// With the fields of `form` that we know.
    pub(super) fn with(&self, form: &Form) -> Result<Self, StanzaError> {
        let mut changed = self.clone();
        for setting in ALL {
            let Some(field) = form.field(setting.var) else {
                continue;
            };
            let values = setting.check(field.values())?;
            match values.is_empty() || values == [setting.default] {
                true => changed.0.remove(setting.var),
                false => changed.0.insert(setting.var, values),
            };
        }
        Ok(changed)
    }

    /// With the options of a publication, of which none may go unheeded.
    pub(super) fn with_options(&self, options: &Form) -> Result<Self, StanzaError> {
        let mut vars = options.fields().iter().filter_map(Field::var);
        match vars.all(|var| var == FORM_TYPE || ALL.iter().any(|it| it.var == var)) {
            true => self.with(options),
            false => Err(Cause::PreconditionNotMet.into()),
        }
    }

    /// What [`with`](Self::with) makes these settings of again.
    pub(super) fn to_submission(&self) -> Form {
        let values = self.0.iter();
        values.fold(Form::new(FormKind::Submit), |form, (var, values)| {
            form.with_value(var, values.clone())
        })
    }

    /// The form to fill in, for an owner who has these roster groups.
    pub(super) fn to_form(&self, mut groups: BTreeSet<String>) -> Form {
        groups.extend(self.groups().iter().cloned());
        let field = |setting: &Setting| {
            let new = |kind| Field::new(setting.var, kind).with_label(setting.label);
            let single = |kind| new(kind).with_value(self.value(setting));
            match setting.kind {
                Kind::Text | Kind::Count => single(FieldKind::TextSingle),
                Kind::Flag => single(FieldKind::Boolean),
                Kind::Choice(all) => {
                    single(FieldKind::ListSingle).with_choices(all.iter().copied())
                }
                Kind::Groups => (new(FieldKind::ListMulti).with_value(self.groups()))
                    .with_choices(groups.iter().cloned()),
            }
        };
        let form = Form::new(FormKind::Form).with_form_type(Config::FORM_TYPE);
        ALL.into_iter().map(field).fold(form, Form::with_field)
    }

    pub(super) fn is_on(&self, flag: &Setting) -> bool {
        self.value(flag) == "true"
    }

    pub(super) fn access(&self) -> Access {
        Access::from_name(self.value(&ACCESS)).unwrap_or(Access::Whitelist)
    }

    pub(super) fn groups(&self) -> &[String] {
        self.0.get(GROUPS.var).map_or(&[], Vec::as_slice)
    }

    pub(super) fn send_last(&self) -> SendLast {
        SendLast::from_name(self.value(&SEND_LAST)).unwrap_or(SendLast::Never)
    }

    /// How many of the latest items are kept. `None` means all.
    pub(super) fn kept_items(&self) -> Option<usize> {
        match self.is_on(&PERSISTS) {
            true => self.value(&MAX_ITEMS).parse().ok(),
            false => Some(0),
        }
    }

    fn value(&self, setting: &Setting) -> &str {
        let own = self.0.get(setting.var).and_then(|values| values.first());
        own.map_or(setting.default, String::as_str)
    }
}

impl Setting {
    const fn new(
        var: &'static str,
        label: &'static str,
        kind: Kind,
        default: &'static str,
    ) -> Self {
        Self {
            var,
            label,
            kind,
            default,
        }
    }

    /// Returns `values` in our spelling. None stands for the default.
    fn check(&self, values: &[String]) -> Result<Vec<String>, StanzaError> {
        let values = BTreeSet::from_iter(values.iter().filter(|value| !value.is_empty()));
        let bytes: usize = values.iter().map(|value| value.len() + 16).sum();
        let fits = bytes <= MAX_BYTES && (values.len() <= 1 || matches!(self.kind, Kind::Groups));
        let spell = |value: &String| match self.kind {
            Kind::Text | Kind::Groups => Some(value.clone()),
            Kind::Flag => parse_bool(value).map(|flag| flag.to_string()),
            Kind::Choice(all) => all.contains(&value.as_str()).then(|| value.clone()),
            Kind::Count => match value.parse().ok()? {
                Limit::Count(count) if count > MOST_ITEMS => None,
                limit => Some(limit.to_string()),
            },
        };
        let spelled: Option<Vec<_>> = values.into_iter().map(spell).collect();
        spelled
            .filter(|_| fits)
            .ok_or_else(|| match self.var == ACCESS.var {
                true => Cause::UnsupportedAccessModel.into(),
                false => StanzaError::new(Condition::NotAcceptable).with_text(self.var),
            })
    }
}

/// The most items that a node holds.
pub(super) const MOST_ITEMS: usize = 1_000;
const MAX_BYTES: usize = 2048;

const ACCESS: Setting = Setting::new(
    "pubsub#access_model",
    "Who may read",
    Kind::Choice(&["open", "presence", "roster", "whitelist"]),
    "presence",
);
const GROUPS: Setting = Setting::new(
    "pubsub#roster_groups_allowed",
    "Groups that may read",
    Kind::Groups,
    "",
);
const MAX_ITEMS: Setting = Setting::new("pubsub#max_items", "Items to keep", Kind::Count, "1");
const SEND_LAST: Setting = Setting::new(
    "pubsub#send_last_published_item",
    "When to send the last item",
    Kind::Choice(&["never", "on_sub", "on_sub_and_presence"]),
    "on_sub_and_presence",
);
pub(super) const PERSISTS: Setting = flag("pubsub#persist_items", "Store items");
pub(super) const NOTIFIES: Setting = flag("pubsub#deliver_notifications", "Send notifications");
pub(super) const SENDS_PAYLOADS: Setting = flag("pubsub#deliver_payloads", "Include payloads");
pub(super) const TELLS_RETRACTION: Setting = flag("pubsub#notify_retract", "Tell of retractions");
pub(super) const TELLS_DELETION: Setting = flag("pubsub#notify_delete", "Tell of deletion");

const ALL: [&Setting; 12] = [
    &Setting::new("pubsub#title", "Title", Kind::Text, ""),
    &Setting::new("pubsub#type", "Type of payload", Kind::Text, ""),
    &Setting::new(
        "pubsub#publish_model",
        "Who may publish",
        Kind::Choice(&["publishers"]),
        "publishers",
    ),
    &ACCESS,
    &GROUPS,
    &PERSISTS,
    &MAX_ITEMS,
    &SEND_LAST,
    &NOTIFIES,
    &SENDS_PAYLOADS,
    &TELLS_RETRACTION,
    &TELLS_DELETION,
];

const fn flag(var: &'static str, label: &'static str) -> Setting {
    Setting::new(var, label, Kind::Flag, "true")
}
