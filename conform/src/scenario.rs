//! Scenarios, and reading them from text.

use std::collections::BTreeMap;

use tercet::BareAddress;
use tercet::net::Transport;

use crate::DOMAIN;
use crate::certificates::Certificate;
use crate::step::{self, Action, Step, split_word};
use crate::variables::Variables;

/// What the server does in one check, and what it demands of the client.
#[derive(Clone, Debug)]
pub struct Scenario {
    name: String,
    about: String,
    rule: String,
    pub(crate) user: String,
    pub(crate) password: String,
    pub(crate) certificate: Certificate,
    pub(crate) transports: &'static [Transport],
    pub(crate) steps: Vec<Step>,
}

/// Why text is not a list of scenarios.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[error("line {line}: {fault}")]
pub struct ParseError {
    line: usize,
    fault: String,
}

impl ParseError {
    /// Where the fault is, counted from 1.
    pub fn line(&self) -> usize {
        self.line
    }
}

impl Scenario {
    /// Those that come with Tercet. Later releases add to them and correct them, so a bot that passes
    /// today can fail after an update.
    pub fn built_in() -> Vec<Self> {
        let files = BUILT_IN.iter().map(|text| Self::parse_all(text));
        files
            .flat_map(|it| it.expect("a test reads them"))
            .collect()
    }

    /// Reads the scenarios of one file.
    ///
    /// # Errors
    ///
    /// If a line is not understood, a pattern is not XML, or there is no scenario.
    pub fn parse_all(text: &str) -> Result<Vec<Self>, ParseError> {
        let mut reader = Reader::common();
        let common = reader.scenarios.len();
        reader.read(text)?;
        reader.scenarios.drain(..common);
        match reader.scenarios.is_empty() {
            true => Err(at(1)("there is no line that begins with `check`".into())),
            false => Ok(reader.scenarios),
        }
    }

    /// `echo` and `takes-plain`, with which each run begins.
    pub(crate) fn first() -> [Self; 2] {
        (Reader::common().scenarios.try_into()).expect("common.txt has two")
    }

    /// The word after `check`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What a client has to do, as a sentence.
    pub fn about(&self) -> &str {
        &self.about
    }

    /// Where that is laid down and how firmly, such as `RFC 6120, 8.2.3, MUST`.
    pub fn rule(&self) -> &str {
        &self.rule
    }

    /// Applies a line that is not a step. `false` if it is none of those.
    fn configure(&mut self, word: &str, rest: &str) -> Result<bool, String> {
        match word {
            "about" => self.about = rest.into(),
            "rule" => self.rule = rest.into(),
            "user" => {
                let address = BareAddress::new(&format!("{rest}@{DOMAIN}"));
                let local = address.ok().and_then(|it| it.local().map(str::to_owned));
                self.user = local.ok_or("this cannot be a user's name")?;
            }
            "password" => self.password = rest.into(),
            "certificate" => self.certificate = Certificate::parse(rest)?,
            "only" => self.transports = step::transports(rest)?,
            _ => return Ok(false),
        }
        Ok(true)
    }
}

#[derive(Default)]
struct Reader {
    /// The lines of each `define`, with those that it uses in their places.
    definitions: BTreeMap<String, Vec<String>>,
    /// The `let` steps outside any check.
    constants: Vec<Step>,
    scenarios: Vec<Scenario>,
}

/// A line with its number, and with the lines that continue it.
type Line = (usize, String);

impl Reader {
    fn common() -> Self {
        let mut reader = Self::default();
        (reader.read(include_str!("../scenarios/common.txt"))).expect("a test reads it");
        reader
    }

    fn read(&mut self, text: &str) -> Result<(), ParseError> {
        let begins_block = |line: &Line| matches!(split_word(&line.1).0, "check" | "define");
        for block in lines(text).chunk_by(|_, next| !begins_block(next)) {
            let (number, head) = &block[0];
            match split_word(head) {
                ("check" | "define", name) if !is_name(name) => {
                    return Err(at(*number)("expected a name, such as my-check".into()));
                }
                ("check", name) if self.scenarios.iter().any(|it| it.name == name) => {
                    return Err(at(*number)(format!(
                        "{name} is the name of an earlier check"
                    )));
                }
                ("check", name) => {
                    let scenario = self.check(name, &self.expand(&block[1..])?)?;
                    self.scenarios
                        .push(complete(scenario).map_err(at(*number))?);
                }
                ("define", name) => {
                    let body = self.expand(&block[1..])?.into_iter().map(|it| it.1);
                    self.definitions.insert(name.into(), body.collect());
                }
                _ => block.iter().try_for_each(|line| self.constant(line))?,
            }
        }
        Ok(())
    }

    fn constant(&mut self, (number, line): &Line) -> Result<(), ParseError> {
        let ("let", rest) = split_word(line) else {
            return Err(at(*number)("expected `check`, `define` or `let`".into()));
        };
        (self.constants).extend(Step::parse("let", rest).map_err(at(*number))?);
        let mut variables = Variables::new(USER);
        (self.constants.iter())
            .try_for_each(|step| step.validate(&mut variables))
            .map_err(at(*number))
    }

    fn expand(&self, lines: &[Line]) -> Result<Vec<Line>, ParseError> {
        let mut expanded = Vec::new();
        for (number, line) in lines {
            let (word, argument) = split_word(line);
            match self.definitions.get(word) {
                Some(body) if !argument.is_empty() && !body.iter().any(|it| it.contains("{}")) => {
                    return Err(at(*number)(format!("nothing can follow `{word}`")));
                }
                Some(body) => {
                    expanded.extend(body.iter().map(|it| (*number, it.replace("{}", argument))));
                }
                None => expanded.push((*number, line.clone())),
            }
            if expanded.len() > MAX_STEPS {
                return Err(at(*number)(format!(
                    "there are more than {MAX_STEPS} steps"
                )));
            }
        }
        Ok(expanded)
    }

    fn check(&self, name: &str, lines: &[Line]) -> Result<Scenario, ParseError> {
        let mut scenario = Scenario {
            name: name.into(),
            about: String::new(),
            rule: String::new(),
            user: USER.into(),
            password: "secret".into(),
            certificate: Certificate::Valid,
            transports: step::ANY_TRANSPORT,
            steps: self.constants.clone(),
        };
        let mut variables = Variables::new(USER);
        for step in &scenario.steps {
            step.validate(&mut variables).map_err(at(1))?;
        }
        for (number, line) in lines {
            add(&mut scenario, line.trim_end(), &mut variables).map_err(at(*number))?;
        }
        Ok(scenario)
    }
}

fn add(scenario: &mut Scenario, line: &str, variables: &mut Variables) -> Result<(), String> {
    let (word, rest) = split_word(line);
    if scenario.configure(word, rest)? {
        return Ok(());
    }
    if step::QUALIFIERS.contains(&word) {
        let step = scenario.steps.last_mut().ok_or("a step must come first")?;
        step.qualify(word, rest)?;
        return step.validate(variables);
    }
    let (transports, (word, rest)) = match (word, split_word(rest)) {
        ("on", (name, line)) => (step::transports(name)?, split_word(line)),
        _ => (step::ANY_TRANSPORT, (word, rest)),
    };
    let step = Step::parse(word, rest)?.ok_or(format!("there is no step `{word}`"))?;
    step.validate(variables)?;
    scenario.steps.push(Step { transports, ..step });
    Ok(())
}

/// Refuses a check that a bot would pass without connecting.
fn complete(scenario: Scenario) -> Result<Scenario, String> {
    if scenario.about.is_empty() || scenario.rule.is_empty() {
        return Err("a check needs the lines `about` and `rule`".into());
    }
    let is_preparation = |action: &&Action| matches!(action, Action::Let(..) | Action::Hold(_));
    let mut actions = scenario.steps.iter().map(|step| &step.action);
    match actions.find(|action| !is_preparation(action)) {
        Some(Action::Accept) => Ok(scenario),
        _ => Err("a check begins with `accept`, or with a step such as `log-in` that does".into()),
    }
}

fn lines(text: &str) -> Vec<Line> {
    let mut lines: Vec<Line> = Vec::new();
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n");
    for (index, line) in text.split(['\n', '\r']).map(str::trim).enumerate() {
        match lines.last_mut() {
            _ if line.is_empty() || line.starts_with('#') => {}
            Some((_, last)) if line.starts_with('<') => {
                last.extend((!last.contains('<')).then_some(' '));
                last.push_str(line);
            }
            _ => lines.push((index + 1, line.into())),
        }
    }
    lines
}

fn is_name(text: &str) -> bool {
    !text.is_empty() && (text.chars()).all(|it| it.is_alphanumeric() || "-_.".contains(it))
}

fn at(line: usize) -> impl Fn(String) -> ParseError {
    move |fault| ParseError { line, fault }
}

const USER: &str = "bot";
const MAX_STEPS: usize = 10_000;

const BUILT_IN: [&str; 8] = [
    include_str!("../scenarios/streams.txt"),
    include_str!("../scenarios/tls.txt"),
    include_str!("../scenarios/sasl.txt"),
    include_str!("../scenarios/binding.txt"),
    include_str!("../scenarios/xml.txt"),
    include_str!("../scenarios/stanzas.txt"),
    include_str!("../scenarios/contacts.txt"),
    include_str!("../scenarios/stream-management.txt"),
];

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    const HEAD: &str = "check mine\nabout It works\nrule None, MAY\n";

    #[test]
    fn each_built_in_scenario_has_its_own_name_and_a_section() {
        let all = Scenario::built_in();
        let names = BTreeSet::from_iter(all.iter().map(Scenario::name));
        assert!(names.len() == all.len() && all.len() >= 60);
        for scenario in &all {
            let parts = Vec::from_iter(scenario.rule().split(", "));
            let [document, section, "MUST" | "SHOULD"] = parts[..] else {
                panic!("{}", scenario.rule());
            };
            assert!(document.starts_with("RFC ") || document.starts_with("XEP-"));
            assert!(section.starts_with(char::is_numeric), "{section}");
        }
    }

    #[test]
    fn a_fault_is_named_with_its_line() {
        for (steps, error) in [
            ("log-in\nsned <a/>", "line 5: there is no step `sned`"),
            ("log-in\n\nsend {jod}", "line 6: there is no variable {jod}"),
            ("log-in\nexpect <a>", "line 5: the XML is broken"),
            ("log-in\nexpect end\nor <a/><b/>", "line 6: expected one"),
            ("log-in\ncut\nalready", "line 6: `already` must follow"),
            ("log-in\necho twice", "line 5: nothing can follow `echo`"),
            ("log-in <a>", "line 4: the XML is broken"),
            ("log-in\npause NaN", "line 5: expected a number"),
            ("absent <a/>", "line 1: a check begins with `accept`"),
            ("log-in\ncheck mine", "line 5: mine is the name of an"),
            ("log-in\ncheck other\nlog-in", "line 5: a check needs"),
        ] {
            let found = Scenario::parse_all(&format!("{HEAD}{steps}")).unwrap_err();
            assert!(found.to_string().starts_with(error), "{found}");
        }
        assert!(Scenario::parse_all("# Nothing yet\n").is_err());
    }

    #[test]
    fn a_file_reads_the_same_from_any_editor() {
        let text = format!("{HEAD}log-in\nsend\n  <message>\n  <body>a</body>\n  </message>");
        let read = |text: &str| format!("{:?}", Scenario::parse_all(text).unwrap());
        assert!(read(&text).contains("\"<message><body>a</body></message>\""));
        for line_end in ["\r\n", "\r", " \t\n"] {
            let saved = format!("\u{feff}{}", text.replace('\n', line_end));
            assert_eq!(read(&saved), read(&text));
        }
    }

    #[test]
    fn definitions_cannot_multiply_without_end() {
        let doubling = (0..40).map(|it| format!("define d{}\nd{it}\nd{it}\n", it + 1));
        let error = Scenario::parse_all(&String::from_iter(doubling)).unwrap_err();
        assert!(error.to_string().contains("more than 10000 steps"));
    }
}
