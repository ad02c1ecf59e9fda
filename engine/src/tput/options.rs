//! What a caller chooses: the kind of plan, the score model and the costs to minimise.

use std::fmt;
use std::str::FromStr;

use super::cost::{Network, Objective};
use crate::{Error, Result};

/// How a distributed top-k is planned.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// The plans to choose among.
    pub strategy: Strategy,
    /// How sites describe their scores to the optimiser.
    pub model: Model,
    /// What the optimiser minimises.
    pub objective: Objective,
    /// What a message costs.
    pub network: Network,
}

/// The plans to choose among.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Strategy {
    /// Every list goes whole to the coordinator.
    WholeLists,
    /// Every list sends the coordinator what reaches an equal share of the threshold.
    Tput,
    /// The same, but merged at whichever site is cheapest.
    Simple,
    /// The cheapest tree with equal shares at every merge, as published.
    EqualShares,
    /// The cheapest tree, with equal shares or with shares fitted to the lists.
    #[default]
    Optimal,
}

/// How a site describes the scores of a list.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Model {
    /// An equi-depth histogram.
    #[default]
    Histogram,
    /// A mixture of two Poisson distributions: smaller, and rougher.
    Poisson,
}

impl FromStr for Strategy {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        one_of("plan", name, &[Self::Optimal, Self::EqualShares, Self::Simple, Self::Tput, Self::WholeLists])
    }
}

impl FromStr for Model {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        one_of("model", name, &[Self::Histogram, Self::Poisson])
    }
}

impl FromStr for Objective {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        one_of("cost to minimize", name, &[Self::Time, Self::Bytes])
    }
}

impl fmt::Display for Strategy {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::WholeLists => "whole_lists",
            Self::Tput => "tput",
            Self::Simple => "simple",
            Self::EqualShares => "equal_shares",
            Self::Optimal => "optimal",
        })
    }
}

impl fmt::Display for Model {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Histogram => "histogram",
            Self::Poisson => "poisson",
        })
    }
}

impl fmt::Display for Objective {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Time => "time",
            Self::Bytes => "bytes",
        })
    }
}

fn one_of<T: Copy + fmt::Display>(what: &str, name: &str, choices: &[T]) -> Result<T> {
    choices.iter().copied().find(|choice| choice.to_string().eq_ignore_ascii_case(name)).ok_or_else(|| {
        let known: Vec<String> = choices.iter().map(|choice| format!("'{choice}'")).collect();
        Error::Invalid(format!("unknown {what} {name:?}: choose from {}", known.join(", ")))
    })
}
