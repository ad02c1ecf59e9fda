//! The arguments that say how to find the best rows.

use std::time::Duration;

use broadhead_engine::topk::{Algorithm, Patience};
use datafusion::error::Result;

use crate::error::invalid;
use crate::function::arguments::Arguments;

/// Longer times count as this one, which a clock can still add.
const LONGEST_TIME: Duration = Duration::from_secs(365 * 24 * 3600);

pub(crate) struct Tuning {
    pub algorithm: Algorithm,
    pub threads: Option<usize>,
    pub deadline: Option<Duration>,
}

impl Tuning {
    /// Reads the arguments of `search`.
    pub fn of(arguments: &Arguments) -> Result<Self> {
        let mut algorithm = arguments.parsed("algorithm")?.unwrap_or(Algorithm::Auto);
        match (arguments.number("factor")?, &mut algorithm) {
            (None, _) => {}
            (Some(given), Algorithm::BlockMaxWand { factor }) if given >= 1.0 => *factor = given,
            (Some(given), Algorithm::BlockMaxWand { .. }) => {
                return invalid(format!("factor must be 1 or more, not {given}"));
            }
            _ => return invalid("factor needs algorithm => 'bmw'"),
        }
        match (patience(arguments)?, &mut algorithm) {
            (Patience::Exact, _) => {}
            (given, Algorithm::Sparta { patience } | Algorithm::Threshold { patience }) => *patience = given,
            _ => return invalid("patience and patience_ms need algorithm => 'sparta' or 'ta'"),
        }
        Ok(Self { algorithm, threads: arguments.threads()?, deadline: milliseconds(arguments, "deadline_ms")? })
    }
}

/// Reads `patience` and `patience_ms`.
pub(crate) fn patience(arguments: &Arguments) -> Result<Patience> {
    match (arguments.count("patience")?, milliseconds(arguments, "patience_ms")?) {
        (Some(_), Some(_)) => invalid("give patience or patience_ms, not both"),
        (Some(postings), None) => Ok(Patience::Postings(postings as u64)),
        (None, Some(time)) => Ok(Patience::Time(time)),
        (None, None) => Ok(Patience::Exact),
    }
}

fn milliseconds(arguments: &Arguments, name: &str) -> Result<Option<Duration>> {
    match arguments.number(name)? {
        Some(time) if time < 0.0 => invalid(format!("{name} must be 0 or more, not {time}")),
        time => Ok(time.map(|time| Duration::from_secs_f64((time.abs() / 1e3).min(LONGEST_TIME.as_secs_f64())))),
    }
}
