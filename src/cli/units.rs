//! Sizes, counts and times as people write them.

use std::time::Duration;

use indicatif::HumanCount;

pub(super) fn parse_size(text: &str) -> Result<usize, &'static str> {
    crate::units::parse_size(text)
        .map(|bytes| bytes as usize)
        .ok_or("expected a size with its unit, such as 512MB or 2GB")
}

#[cfg(feature = "server")]
pub(super) fn parse_duration(text: &str) -> Result<Duration, String> {
    crate::units::parse_duration(text)
        .filter(|time| !time.is_zero())
        .ok_or_else(|| "expected a time above zero, such as 500ms, 30s or 5m".to_owned())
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
