//! Reading the dates that peers write.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime};

/// Takes XEP-0082's forms, a missing zone as UTC, and the older `20020910T23:08:25`.
pub(crate) fn parse(text: &str) -> Option<SystemTime> {
    let text = text.trim();
    DateTime::parse_from_rfc3339(text)
        .map(|time| time.naive_utc())
        .or_else(|_| NaiveDateTime::parse_from_str(text, "%Y-%m-%dT%H:%M:%S%.f"))
        .or_else(|_| NaiveDateTime::parse_from_str(text, "%Y%m%dT%H:%M:%S"))
        .or_else(|_| {
            text.parse()
                .map(|day: NaiveDate| day.and_time(NaiveTime::MIN))
        })
        .ok()
        .and_then(system_time)
}

pub(crate) fn system_time(time: NaiveDateTime) -> Option<SystemTime> {
    let time = time.and_utc();
    let seconds = Duration::from_secs(time.timestamp().unsigned_abs());
    let whole = if time.timestamp() < 0 {
        UNIX_EPOCH.checked_sub(seconds)
    } else {
        UNIX_EPOCH.checked_add(seconds)
    };
    whole?.checked_add(Duration::from_nanos(time.timestamp_subsec_nanos().into()))
}
