//! A spreadsheet's cell, spelt as CSV would have it.

use calamine::{Data, ExcelDateTime};

const DAY_MILLISECONDS: f64 = 86_400_000.0;
/// The serial number of the year 10000, past which Excel shows no date.
const LAST_DAY: f64 = 2_958_466.0;

#[derive(Clone, Debug)]
pub(super) enum Value {
    Blank,
    /// A number, a date, a time or a truth value.
    Typed(String),
    Text(String),
    /// What stands in place of a value, such as `#N/A`.
    Missing(String),
}

impl From<Data> for Value {
    fn from(data: Data) -> Self {
        match data {
            Data::Empty => Self::Blank,
            Data::String(text) if text.trim().is_empty() => Self::Blank,
            Data::String(text) if text.contains('\r') => Self::Text(text.replace("\r\n", "\n").replace('\r', "\n")),
            Data::String(text) => Self::Text(text),
            Data::Int(integer) => Self::Typed(integer.to_string()),
            Data::Float(value) => Self::Typed(number(value)),
            Data::Bool(truth) => Self::Typed(truth.to_string()),
            Data::DateTime(time) => Self::Typed(serial_time(&time)),
            Data::DateTimeIso(time) => Self::Typed(without_midnight(&time).to_owned()),
            Data::DurationIso(span) => Self::Typed(iso_duration(&span).map_or(span, clock)),
            Data::Error(error) => Self::Missing(error.to_string()),
        }
    }
}

impl AsRef<str> for Value {
    fn as_ref(&self) -> &str {
        match self {
            Self::Blank => "",
            Self::Typed(text) | Self::Text(text) | Self::Missing(text) => text,
        }
    }
}

fn number(value: f64) -> String {
    if value == 0.0 || (1e-9..1e18).contains(&value.abs()) { value.to_string() } else { format!("{value:e}") }
}

fn serial_time(time: &ExcelDateTime) -> String {
    match time.as_f64() {
        days if !(-LAST_DAY..LAST_DAY).contains(&days) => number(days),
        days if time.is_duration() || (0.0..1.0).contains(&days) => clock(days * DAY_MILLISECONDS),
        days => {
            // Before day 60 a day is added for the 29 February that Excel gives 1900, but negative days come from
            // programs that count truly.
            let time = if days < 0.0 && time.to_ymd_hms_milli().0 < 1904 {
                &ExcelDateTime::new(days - 1.0, calamine::ExcelDateTimeType::DateTime, false)
            } else {
                time
            };
            time.as_datetime().map_or_else(|| number(days), |time| without_midnight(&time.to_string()).to_owned())
        }
    }
}

fn without_midnight(time: &str) -> &str {
    ["T00:00:00", " 00:00:00"].iter().find_map(|midnight| time.strip_suffix(midnight)).unwrap_or(time)
}

/// A time of day or a duration, as `08:30:00`.
fn clock(milliseconds: f64) -> String {
    let (sign, whole) = (if milliseconds < 0.0 { "-" } else { "" }, milliseconds.abs().round() as u64);
    let (seconds, fraction) = (whole / 1000, whole % 1000);
    let fraction = if fraction > 0 { format!(".{fraction:03}") } else { String::new() };
    format!("{sign}{:02}:{:02}:{:02}{fraction}", seconds / 3600, seconds / 60 % 60, seconds % 60)
}

/// The milliseconds of a duration such as `PT08H30M00S`.
fn iso_duration(text: &str) -> Option<f64> {
    let (hours, rest) = text.trim_start_matches('-').strip_prefix("PT")?.split_once('H')?;
    let (minutes, seconds) = rest.strip_suffix('S')?.split_once('M')?;
    let seconds =
        [hours, minutes, seconds].iter().try_fold(0.0, |all, part| Some(all * 60.0 + part.parse::<f64>().ok()?))?;
    Some(seconds * if text.starts_with('-') { -1000.0 } else { 1000.0 })
}
