//! Sizes, counts and times as people write them.

use std::time::Duration;

use indicatif::HumanCount;

/// Reads a size such as `512MB` or `1.5GiB`. The units are powers of 1,024.
pub(super) fn parse_size(text: &str) -> Result<usize, String> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let power = match unit.to_ascii_lowercase().as_str() {
        "b" => Some(0),
        "k" | "kb" | "kib" => Some(1),
        "m" | "mb" | "mib" => Some(2),
        "g" | "gb" | "gib" => Some(3),
        "t" | "tb" | "tib" => Some(4),
        _ => None,
    };
    match (number.trim().parse::<f64>(), power) {
        (Ok(number), Some(power)) if number > 0.0 => Ok((number * 1024f64.powi(power)) as usize),
        _ => Err("expected a size with its unit, such as 512MB or 2GB".to_owned()),
    }
}

/// Reads a time such as `500ms`, `30s` or `5m`. A number alone is in seconds.
#[cfg(feature = "server")]
pub(super) fn parse_duration(text: &str) -> Result<Duration, String> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let seconds = match unit {
        "ms" => 0.001,
        "" | "s" => 1.0,
        "m" | "min" => 60.0,
        "h" => 3600.0,
        _ => f64::NAN,
    };
    let time = number.trim().parse::<f64>().ok().and_then(|number| Duration::try_from_secs_f64(number * seconds).ok());
    time.filter(|time| !time.is_zero()).ok_or_else(|| "expected a time above zero, such as 500ms, 30s or 5m".to_owned())
}

/// Such as `1 row` or `63,436 rows`.
pub(super) fn count(number: u64, one: &str, many: &str) -> String {
    format!("{} {}", HumanCount(number), if number == 1 { one } else { many })
}

pub(super) fn rows(number: u64) -> String {
    count(number, "row", "rows")
}

pub(super) fn duration(time: Duration) -> String {
    match time.as_secs_f64() {
        seconds if seconds < 1.0 => format!("{:.1} ms", seconds * 1e3),
        seconds => format!("{seconds:.1} s"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_size_needs_its_unit() {
        assert_eq!(parse_size("128MB"), Ok(128 << 20));
        assert_eq!(parse_size("1.5 gib"), Ok(3 << 29));
        for bad in ["512", "MB", "-1GB", "0MB", "1 parsec"] {
            assert!(parse_size(bad).is_err(), "{bad}");
        }
    }
}
