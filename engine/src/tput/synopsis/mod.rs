//! Synopses: the hundred or so bytes by which a site describes a list to the optimiser.

mod curve;
mod histogram;
mod poisson;
mod sketch;

pub(super) use curve::Curve;
use histogram::Histogram;
use poisson::TwoPoisson;
pub(super) use sketch::Sketch;

use super::list::ScoredList;
use super::options::Model;
use super::wire::{Item, Reader, Writer};
use crate::Result;

/// A list's length, how its scores are spread, and which items it has.
pub(super) struct Synopsis {
    length: u64,
    scores: Scores,
    sketch: Sketch,
}

enum Scores {
    Histogram(Histogram),
    Poisson(TwoPoisson),
}

impl Synopsis {
    pub fn of<I: Item>(list: &ScoredList<I>, model: Model) -> Self {
        let scores = match model {
            Model::Histogram => Scores::Histogram(Histogram::of(list.scores())),
            Model::Poisson => Scores::Poisson(TwoPoisson::fit(list.scores())),
        };
        Self { length: list.items().len() as u64, scores, sketch: Sketch::of(list.items()) }
    }

    pub fn write(&self, out: &mut Writer) {
        out.number(self.length);
        match &self.scores {
            Scores::Histogram(histogram) => histogram.write(out),
            Scores::Poisson(mixture) => mixture.write(out),
        }
        self.sketch.write(out);
    }

    pub fn read(model: Model, input: &mut Reader) -> Result<Self> {
        let length = input.number()?;
        let scores = match model {
            Model::Histogram => Scores::Histogram(Histogram::read(input)?),
            Model::Poisson => Scores::Poisson(TwoPoisson::read(input)?),
        };
        Ok(Self { length, scores, sketch: Sketch::read(input)? })
    }
}

/// All that phase 1 tells of a list.
#[derive(Clone, Debug)]
pub(super) struct Profile {
    pub curve: Curve,
    pub sketch: Sketch,
}

impl Profile {
    /// From a list's best entries and its synopsis. Without one, those entries are the whole list.
    pub fn new<I: Item>(best: &ScoredList<I>, synopsis: Option<Synopsis>) -> Self {
        let Some(Synopsis { length, scores, sketch }) = synopsis else {
            return Self { curve: Curve::new(best.scores(), 0.0, Vec::new()), sketch: Sketch::of(best.items()) };
        };
        let shares = match scores {
            Scores::Histogram(histogram) => histogram.shares_reaching(),
            Scores::Poisson(mixture) => mixture.shares_reaching(best.scores().iter().copied().max().unwrap_or(0)),
        };
        Self { curve: Curve::new(best.scores(), length as f64, shares), sketch }
    }
}
