//! The text of the configuration file, and pointing at a place in it.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Context, Error, Result, anyhow};
use serde::de::{Deserialize, DeserializeOwned, Deserializer, Error as _};
use tercet::transport::Roots;
use tercet::{BareAddress, Secret};
use toml::Spanned;

pub(super) type Text = Spanned<String>;

pub(super) struct Source {
    path: PathBuf,
    text: String,
}

/// Text that no message may quote.
pub(super) struct Hidden(Secret);

impl Source {
    pub(super) fn read(path: &Path) -> Result<Self> {
        let bytes = read_as_utf8(path)?;
        let source = Self {
            path: path.to_owned(),
            text: String::from_utf8_lossy(&bytes).into_owned(),
        };
        match str::from_utf8(&bytes) {
            Ok(_) => Ok(source),
            Err(error) => {
                let start = error.valid_up_to();
                Err(source.at(start..start, "this is not UTF-8: save the file as UTF-8"))
            }
        }
    }

    /// The parser's own message would quote the line, which may hold a secret.
    pub(super) fn parse<T: DeserializeOwned>(&self) -> Result<T> {
        toml::from_str(&self.text).map_err(|error| {
            let span = error.span().unwrap_or_default();
            let found = self.text.get(span.start..).and_then(|it| it.chars().next());
            let hint = match found {
                Some('“' | '”' | '‘' | '’' | '„') => " (use straight quotes)",
                Some('\u{a0}') => " (this is a no-break space)",
                Some('[') if error.message().contains("map, expected a sequence") => {
                    " (this table needs [[double brackets]])"
                }
                _ => "",
            };
            self.at(span, format_args!("{}{hint}", error.message().trim_end()))
        })
    }

    pub(super) fn mistake<T>(&self, value: &Spanned<T>, problem: impl Display) -> Error {
        self.at(value.span(), problem)
    }

    fn at(&self, span: Range<usize>, problem: impl Display) -> Error {
        let before = self.text.get(..span.start).unwrap_or(&self.text);
        let line = before.matches('\n').count() + 1;
        anyhow!("{}, line {line}: {problem:#}", self.path.display())
    }

    pub(super) fn domain(&self, name: &Text) -> Result<BareAddress> {
        super::super::domain(name.get_ref()).map_err(|problem| self.mistake(name, problem))
    }

    /// A relative path starts at the file's directory.
    pub(super) fn path(&self, path: &Text) -> PathBuf {
        let directory = self.path.parent().unwrap_or(Path::new(""));
        directory.join(path.get_ref())
    }

    pub(super) fn roots(&self, file: &Text) -> Result<Roots> {
        let path = self.path(file);
        let roots = (fs::read(&path).map_err(Error::from)).and_then(|it| Ok(Roots::from_pem(it)?));
        (roots.with_context(|| format!("cannot read {}", path.display())))
            .map_err(|error| self.mistake(file, error))
    }

    /// The value of the key `name`, or what is in the file of the key `name-file`.
    pub(super) fn secret(
        &self,
        name: &str,
        owner: &Text,
        value: Option<Spanned<Hidden>>,
        file: Option<Text>,
    ) -> Result<Secret> {
        let (span, secret) = match (value, file) {
            (Some(value), None) => (value.span(), value.into_inner().0),
            (None, Some(file)) => {
                let text =
                    read_as_utf8(&self.path(&file)).and_then(|it| Ok(String::from_utf8(it)?));
                let text = Secret::from(text.map_err(|error| self.mistake(&file, error))?);
                (
                    file.span(),
                    text.expose().trim_end_matches(['\r', '\n']).into(),
                )
            }
            _ => {
                return Err(self.mistake(
                    owner,
                    format!("this needs either `{name}` or `{name}-file`"),
                ));
            }
        };
        match secret.expose() {
            "" => Err(self.at(span, format!("`{name}` is empty"))),
            _ => Ok(secret),
        }
    }
}

impl<'de> Deserialize<'de> for Hidden {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer);
        let text = text.map_err(|_| D::Error::custom("expected text in quotes"))?;
        Ok(Self(text.into()))
    }
}

fn read_as_utf8(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let text = File::open(path).and_then(crate::text::decode);
    (text.and_then(|(text, _)| text.take(LONGEST).read_to_end(&mut bytes)))
        .with_context(|| format!("cannot read {}", path.display()))?;
    anyhow::ensure!(
        (bytes.len() as u64) < LONGEST,
        "{} is too long",
        path.display()
    );
    Ok(bytes)
}

const LONGEST: u64 = 16 << 20;
