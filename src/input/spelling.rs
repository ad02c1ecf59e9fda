//! What a piece of text spells: a number, a date, a truth value, or just itself.

use std::collections::HashMap;

use datafusion::arrow::array::timezone::Tz;
use datafusion::arrow::compute::kernels::cast_utils::{Parser, string_to_datetime};
use datafusion::arrow::datatypes::{DataType, Date32Type, TimeUnit};
use serde::{Deserialize, Serialize};

use super::Place;

/// Stands for a BIGINT with more digits than a DOUBLE keeps, until the types are settled. No file has this type.
pub(super) const LONG_INTEGER: DataType = DataType::Decimal64(19, 0);
/// Every integer of this many digits is a DOUBLE.
const EXACT_DIGITS: usize = 15;
/// No DOUBLE needs more digits than this to be told from the next.
const DOUBLE_DIGITS: usize = 17;
/// The spellings of this many decimals are kept for each column, of those with at most [`LABEL_PLACES`].
const MOST_DECIMALS: usize = 4096;
const LABEL_PLACES: usize = 4;

/// The type that `text` spells beyond doubt and without loss. `007` and `+44` are text, since a number would drop
/// their first characters.
pub(super) fn spelt_type(text: &str) -> DataType {
    match text.as_bytes() {
        bytes if bytes.len() > 40 => DataType::Utf8,
        [b'0'..=b'9', _, _, _, b'-', _, _, b'-', _, _, time @ ..] => calendar_type(text, time),
        b"NaN" | b"nan" | b"inf" | b"-inf" | b"Infinity" | b"-Infinity" => DataType::Float64,
        [b'0', b'0'..=b'9', ..] | [b'-', b'0', b'0'..=b'9', ..] => DataType::Utf8,
        [b'0'..=b'9' | b'-' | b'.', ..] if text.parse::<i64>().is_ok() => {
            if text.len() > EXACT_DIGITS {
                LONG_INTEGER
            } else {
                DataType::Int64
            }
        }
        [b'0'..=b'9' | b'-' | b'.', ..] if text.contains(['.', 'e', 'E']) && text.parse().is_ok_and(f64::is_finite) => {
            DataType::Float64
        }
        _ if text.eq_ignore_ascii_case("true") || text.eq_ignore_ascii_case("false") => DataType::Boolean,
        _ => DataType::Utf8,
    }
}

fn calendar_type(text: &str, time: &[u8]) -> DataType {
    if time.is_empty() {
        return if Date32Type::parse(text).is_some() { DataType::Date32 } else { DataType::Utf8 };
    }
    let has_zone = time.iter().skip(1).any(|byte| !matches!(byte, b'0'..=b'9' | b':' | b'.'));
    match "+00:00".parse().and_then(|utc: Tz| string_to_datetime(&utc, text)) {
        Ok(time) if time.timestamp_subsec_nanos() % 1000 == 0 => {
            DataType::Timestamp(TimeUnit::Microsecond, has_zone.then(|| "+00:00".into()))
        }
        _ => DataType::Utf8,
    }
}

/// Whether a DOUBLE would not give back the digits of the number `text`.
pub(super) fn is_rounded(text: &str) -> bool {
    let digits = |number: &str| {
        let mantissa = number.split(['e', 'E']).next().unwrap_or_default();
        mantissa.replace(['-', '.'], "").trim_matches('0').to_owned()
    };
    text.len() > DOUBLE_DIGITS + 1 && {
        let (written, value) = (digits(text), text.parse::<f64>().unwrap_or_default());
        written.len() > DOUBLE_DIGITS && digits(&format!("{value:.*e}", written.len() - 1)) != written
    }
}

/// How many places a column's decimals have, in brief enough a form for a table to remember.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Places {
    fewest: Option<usize>,
    /// Of those that end in 0.
    most_padded: usize,
}

impl Places {
    /// Whether some have a last zero that others do without. Prices have it throughout, and measurements never.
    pub fn are_ragged(self) -> bool {
        self.fewest.is_some_and(|fewest| fewest < self.most_padded)
    }

    pub fn with(self, other: Self) -> Self {
        let fewest = self.fewest.into_iter().chain(other.fewest).min();
        Self { fewest, most_padded: self.most_padded.max(other.most_padded) }
    }
}

/// How a column's decimals are spelt. `3.1` and `3.10` are one number, but two versions, sections or codes.
#[derive(Default)]
pub(super) struct Decimals {
    /// The places after the point with which each number, by its bits, was first written.
    places: HashMap<u64, usize>,
    /// The first whose last zero a number would drop, and its places.
    pub padded: Option<(Place, String)>,
    pub summary: Places,
    /// The first that is another spelling of an earlier one, with that one.
    pub clash: Option<(Place, String, String)>,
}

impl Decimals {
    /// `text` spells a DOUBLE.
    pub fn add(&mut self, place: Place, text: &str) {
        let is_plain =
            |fraction: &str| fraction.len() <= LABEL_PLACES && fraction.bytes().all(|byte| byte.is_ascii_digit());
        let Some((_, fraction)) = text.split_once('.').filter(|(_, fraction)| is_plain(fraction)) else { return };
        if self.clash.is_some() || fraction.bytes().all(|digit| digit == b'0') {
            return;
        }
        let (value, places) = (text.parse::<f64>().unwrap_or_default(), fraction.len());
        let most_padded = if fraction.ends_with('0') { places } else { 0 };
        self.summary = self.summary.with(Places { fewest: Some(places), most_padded });
        if most_padded > 0 {
            self.padded.get_or_insert_with(|| (place, text.to_owned()));
        }
        match self.places.get(&value.to_bits()) {
            Some(&earlier) if earlier != places => {
                self.clash = Some((place, text.to_owned(), format!("{value:.earlier$}")));
            }
            None if self.places.len() < MOST_DECIMALS => _ = self.places.insert(value.to_bits(), places),
            _ => {}
        }
    }

    /// Takes in the decimals of another file, and gives a number that the two spell differently, in both ways.
    pub fn merge(&mut self, later: &Self) -> Option<(String, String)> {
        let differs = |(&bits, &places): (&u64, &usize)| {
            self.places.get(&bits).filter(|&&earlier| earlier != places).map(|&earlier| (bits, places, earlier))
        };
        let clash = later.places.iter().filter_map(differs).min();
        for (&bits, &places) in later.places.iter().take(MOST_DECIMALS.saturating_sub(self.places.len())) {
            self.places.entry(bits).or_insert(places);
        }
        let (bits, places, earlier) = clash?;
        let value = f64::from_bits(bits);
        Some((format!("{value:.places$}"), format!("{value:.earlier$}")))
    }
}
