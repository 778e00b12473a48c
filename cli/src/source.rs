//! The text of a file of settings or of a secret, and pointing at a place in it.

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

pub(crate) type Text = Spanned<String>;

pub(crate) struct Source {
    path: PathBuf,
    text: String,
}

/// Text that no message may quote.
pub(crate) struct Hidden(pub(crate) Secret);

impl Source {
    pub(crate) fn read(path: &Path) -> Result<Self> {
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
    pub(crate) fn parse<T: DeserializeOwned>(&self) -> Result<T> {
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

    pub(crate) fn mistake<T>(&self, value: &Spanned<T>, problem: impl Display) -> Error {
        self.at(value.span(), problem)
    }

    fn at(&self, span: Range<usize>, problem: impl Display) -> Error {
        let before = self.text.get(..span.start).unwrap_or(&self.text);
        let line = before.matches('\n').count() + 1;
        anyhow!("{}, line {line}: {problem:#}", self.path.display())
    }

    pub(crate) fn domain(&self, name: &Text) -> Result<BareAddress> {
        self.value(name, crate::options::domain)
    }

    /// Reads `text` as the command line's `parser` would.
    pub(crate) fn value<T, E: Display>(
        &self,
        text: &Text,
        parser: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<T> {
        parser(text.get_ref()).map_err(|problem| self.mistake(text, problem))
    }

    /// A relative path starts at the file's directory.
    pub(crate) fn path(&self, path: &Text) -> PathBuf {
        let directory = self.path.parent().unwrap_or(Path::new(""));
        directory.join(path.get_ref())
    }

    pub(crate) fn roots(&self, file: &Text) -> Result<Roots> {
        let path = self.path(file);
        let roots = (fs::read(&path).map_err(Error::from)).and_then(|it| Ok(Roots::from_pem(it)?));
        (roots.with_context(|| format!("cannot read {}", path.display())))
            .map_err(|error| self.mistake(file, error))
    }

    /// The value of the key `name`, or what is in the file of the key `name-file`.
    pub(crate) fn secret(
        &self,
        name: &str,
        owner: &Text,
        value: Option<Spanned<Hidden>>,
        file: Option<Text>,
    ) -> Result<Secret> {
        let (span, secret) = match (value, file) {
            (Some(value), None) => (value.span(), value.into_inner().0),
            (None, Some(file)) => {
                let secret = read_secret(&self.path(&file));
                (
                    file.span(),
                    secret.map_err(|error| self.mistake(&file, error))?,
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

/// What a file holds, less the white space around it, which editors add and nobody sees.
pub(crate) fn read_secret(path: &Path) -> Result<Secret> {
    let text = String::from_utf8(read_as_utf8(path)?);
    let text = text.map_err(|_| anyhow!("{} is not UTF-8: save it as UTF-8", path.display()))?;
    Ok(Secret::from(text).expose().trim().into())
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
