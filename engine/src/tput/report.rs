//! The account of a query: its plan, and what was expected and really sent at each step.

use std::fmt;
use std::time::Duration;

use super::cost::{Cost, Network};
use super::list::Site;
use super::message::Traffic;
use super::optimizer::Forecast;
use super::options::Options;
use super::plan::Plan;

/// What happened in the four phases.
#[derive(Debug)]
pub(super) struct Run {
    /// For each site asked in phase 1.
    pub exploration: Vec<Traffic>,
    pub planning: Duration,
    pub plan: Plan,
    /// Plain TPUT has no synopses to estimate from.
    pub forecast: Option<Forecast>,
    /// In the order of [`Plan::steps`].
    pub steps: Vec<Traffic>,
    /// For each site asked in phase 4.
    pub lookups: Vec<Traffic>,
}

/// How a query ran. It displays as the tree of its plan.
#[derive(Debug)]
pub struct Report {
    pub(super) options: Options,
    /// The rounds in which nodes were asked about their tables, before phase 1.
    pub(super) survey: Vec<Vec<Traffic>>,
    pub(super) run: Option<Run>,
    pub(super) coordinator: Site,
    pub(super) site_names: Vec<String>,
    pub(super) list_names: Vec<String>,
    /// The value of a score of 1.
    pub(super) unit: f64,
}

impl Report {
    /// The size of every request and reply between two sites, synopses included.
    pub fn bytes(&self) -> u64 {
        self.cost(self.options.network).bytes as u64
    }

    /// How long the messages really sent would take on `network`, planning aside.
    pub fn modelled_milliseconds(&self, network: Network) -> f64 {
        self.cost(network).milliseconds
    }

    /// How long phase 2 took.
    pub fn planning(&self) -> Duration {
        self.run.as_ref().map_or(Duration::ZERO, |run| run.planning)
    }

    fn cost(&self, network: Network) -> Cost {
        let exchange = |traffic: &Traffic| match traffic.bytes {
            0 => Cost::default(),
            bytes => network.exchange(bytes as f64),
        };
        let round = |all: &[Traffic]| all.iter().map(exchange).fold(Cost::default(), Cost::alongside);
        let survey = self.survey.iter().map(|all| round(all)).fold(Cost::default(), Cost::then);
        let Some(run) = &self.run else { return survey };
        let mut waiting: Vec<Cost> = Vec::new();
        for (step, traffic) in run.plan.steps().into_iter().zip(&run.steps) {
            let inputs = waiting.drain(waiting.len() - step.inputs.len()..).fold(Cost::default(), Cost::alongside);
            waiting.push(inputs.then(exchange(traffic)));
        }
        [round(&run.exploration), round(&run.lookups)].into_iter().chain(waiting).fold(survey, Cost::then)
    }

    /// Writes the step at `position` of [`Plan::steps`], and then its inputs.
    fn write_step(
        &self,
        out: &mut fmt::Formatter<'_>,
        run: &Run,
        step: &Plan,
        position: usize,
        depth: usize,
    ) -> fmt::Result {
        let action = step.scanned().map_or("merge".to_owned(), |list| format!("scan {}", self.list_names[list]));
        let estimate = run.forecast.as_ref().map(|forecast| forecast.steps[position]);
        write!(out, "\n{}{action} at {}: ", "  ".repeat(depth), self.site_names[step.site])?;
        write!(
            out,
            "threshold={}, {}",
            rounded(step.threshold as f64 * self.unit),
            compared(run.steps[position], estimate)
        )?;
        let mut end = position + 1 - step.steps().len();
        for input in &step.inputs {
            end += input.steps().len();
            self.write_step(out, run, input, end - 1, depth + 1)?;
        }
        Ok(())
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Options { strategy, model, objective, network } = self.options;
        write!(out, "{strategy} plan")?;
        if self.run.as_ref().is_some_and(|run| run.forecast.is_some()) {
            write!(out, " for least {objective} by {model}")?;
        }
        write!(out, ": bytes={}, modelled_ms={:.1}", self.bytes(), self.modelled_milliseconds(network))?;
        if !self.survey.is_empty() {
            write!(out, "\nsurvey the tables: bytes={}", total(&self.survey.concat()).bytes)?;
        }
        let Some(run) = &self.run else { return Ok(()) };
        write!(
            out,
            "\nexplore from {}: {}",
            self.site_names[self.coordinator],
            compared(total(&run.exploration), None)
        )?;
        self.write_step(out, run, &run.plan, run.steps.len() - 1, 0)?;
        let estimate = run.forecast.as_ref().map(|forecast| forecast.lookups);
        write!(out, "\nlook up from {}: {}", self.site_names[run.plan.site], compared(total(&run.lookups), estimate))
    }
}

fn total(all: &[Traffic]) -> Traffic {
    let sum = |part: fn(&Traffic) -> u64| all.iter().map(part).fold(0, u64::saturating_add);
    Traffic { rows: sum(|traffic| traffic.rows), bytes: sum(|traffic| traffic.bytes) }
}

fn compared(Traffic { rows, bytes }: Traffic, estimate: Option<Traffic>) -> String {
    match estimate {
        Some(estimate) => {
            format!("rows={rows} (estimated {}), bytes={bytes} (estimated {})", estimate.rows, estimate.bytes)
        }
        None => format!("rows={rows}, bytes={bytes}"),
    }
}

/// To five significant digits, since summed columns come in any magnitude.
fn rounded(value: f64) -> f64 {
    format!("{value:.4e}").parse().unwrap_or(value)
}
