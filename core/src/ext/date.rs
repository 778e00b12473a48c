//! Dates and times (XEP-0082).
//!
//! Moments are plain [`SystemTime`]s everywhere else. [`Timestamp`] reads and writes them.
//!
//! ```
//! use std::time::{Duration, SystemTime};
//! use tercet::ext::date::Timestamp;
//!
//! let time = SystemTime::from("1970-01-01T01:00:05+01:00".parse::<Timestamp>()?);
//! assert_eq!(time, SystemTime::UNIX_EPOCH + Duration::from_secs(5));
//! assert_eq!(Timestamp::from(time).to_string(), "1970-01-01T00:00:05Z");
//! # Ok::<(), tercet::stanza::PayloadError>(())
//! ```

use std::fmt;
use std::str::FromStr;
use std::time::{SystemTime, UNIX_EPOCH};

use chrono::{DateTime, SecondsFormat};

use crate::calendar;
use crate::stanza::PayloadError;

/// A moment in the DateTime profile.
///
/// It is written in UTC, to the microsecond, within the years 0 to 9999. Reading also takes a
/// missing zone (as UTC), a date alone (as its midnight) and the older `20020910T23:08:25`.
#[derive(Clone, Copy, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct Timestamp(SystemTime);

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        Self(time)
    }
}

impl From<Timestamp> for SystemTime {
    fn from(stamp: Timestamp) -> Self {
        stamp.0
    }
}

impl FromStr for Timestamp {
    type Err = PayloadError;

    fn from_str(text: &str) -> Result<Self, PayloadError> {
        let text = text.trim();
        calendar::parse(text)
            .map(Self)
            .ok_or_else(|| PayloadError::new(format!("{text:?} is not a date and time")))
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let micros = match self.0.duration_since(UNIX_EPOCH) {
            Ok(after) => after.as_micros().min(LAST_MICROSECOND) as i64,
            Err(before) => -(before.duration().as_micros().min(FIRST_MICROSECOND) as i64),
        };
        let time = DateTime::from_timestamp_micros(micros).unwrap_or_default();
        f.pad(&time.to_rfc3339_opts(SecondsFormat::AutoSi, true))
    }
}

/// How far a time zone is ahead of UTC.
#[derive(Clone, Copy, Debug, Default, Eq, Hash, PartialEq)]
pub struct Offset(i16);

impl Offset {
    /// No offset.
    pub const UTC: Self = Self(0);

    /// `minutes` ahead of UTC, unless that is a day or more either way.
    pub fn from_minutes(minutes: i16) -> Option<Self> {
        (minutes.unsigned_abs() < 24 * 60).then_some(Self(minutes))
    }

    /// The minutes ahead of UTC.
    pub fn minutes(self) -> i16 {
        self.0
    }
}

impl FromStr for Offset {
    type Err = PayloadError;

    fn from_str(text: &str) -> Result<Self, PayloadError> {
        DateTime::parse_from_rfc3339(&format!("1970-01-01T00:00:00{}", text.trim()))
            .ok()
            .and_then(|time| Self::from_minutes((time.offset().local_minus_utc() / 60) as i16))
            .ok_or_else(|| PayloadError::new(format!("{text:?} is not a time zone offset")))
    }
}

impl fmt::Display for Offset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.0 < 0 { '-' } else { '+' };
        write!(f, "{sign}{:02}:{:02}", self.0.abs() / 60, self.0.abs() % 60)
    }
}

/// How far the start of the year 0 lies before 1970, and the end of 9999 after it.
const FIRST_MICROSECOND: u128 = 62_167_219_200_000_000;
const LAST_MICROSECOND: u128 = 253_402_300_799_999_999;

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn every_spelling_is_written_back_in_utc() {
        for (read, written) in [
            ("1969-07-20T21:56:15-05:00", "1969-07-21T02:56:15Z"),
            ("1969-12-31T23:59:59.25Z", "1969-12-31T23:59:59.250Z"),
            (
                "2024-02-29T10:00:00.1234567891Z",
                "2024-02-29T10:00:00.123456Z",
            ),
            ("2016-12-31T23:59:60Z", "2017-01-01T00:00:00Z"),
            ("2002-09-10T23:08:25", "2002-09-10T23:08:25Z"),
            ("20020910T23:08:25", "2002-09-10T23:08:25Z"),
            ("1776-07-04", "1776-07-04T00:00:00Z"),
        ] {
            assert_eq!(read.parse::<Timestamp>().unwrap().to_string(), written);
        }
    }

    #[test]
    fn impossible_dates_are_errors() {
        for text in ["", "now", "2023-02-29T00:00:00Z", "2023-01-01T25:00:00Z"] {
            assert!(text.parse::<Timestamp>().is_err(), "{text}");
        }
    }

    #[test]
    fn the_far_future_is_written_with_four_digits() {
        let far = Timestamp::from(UNIX_EPOCH + Duration::from_secs(400_000_000_000));
        assert_eq!(far.to_string(), "9999-12-31T23:59:59.999999Z");
    }

    #[test]
    fn offsets_keep_their_sign() {
        assert_eq!("-00:30".parse::<Offset>().unwrap().to_string(), "-00:30");
        assert_eq!("+05:45".parse::<Offset>().unwrap().minutes(), 345);
        assert_eq!("Z".parse(), Ok(Offset::UTC));
        assert!("+24:00".parse::<Offset>().is_err());
    }
}
