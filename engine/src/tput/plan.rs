//! Execution plans: trees of scans and merges, each at a site and with a threshold.

use super::list::{ListSet, MOST_LISTS, Score, Site};
use super::wire::{Reader, Writer, malformed};
use crate::Result;

/// A step, with the steps that feed it.
///
/// It yields every item whose sum over its lists reaches `threshold`, and perhaps others. That holds
/// because the thresholds of its inputs add up to no more than its own: an item that every input
/// leaves out falls short in each, and so in the sum.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Plan {
    pub site: Site,
    pub threshold: Score,
    pub lists: ListSet,
    /// Empty in the scan of one list.
    pub inputs: Vec<Plan>,
}

impl Plan {
    /// Scans each list where it is, down to an equal share of `threshold`, and merges all at `site`.
    pub fn flat(holders: &[Site], threshold: Score, site: Site) -> Self {
        let share = threshold / holders.len() as Score;
        let scan = |(list, &site): (usize, _)| Self { site, threshold: share, lists: 1 << list, inputs: Vec::new() };
        Self::merge(site, threshold, holders.iter().enumerate().map(scan).collect())
    }

    fn merge(site: Site, threshold: Score, inputs: Vec<Self>) -> Self {
        Self { site, threshold, lists: inputs.iter().fold(0, |lists, input| lists | input.lists), inputs }
    }

    /// The list that this step reads, if it is a scan.
    pub fn scanned(&self) -> Option<usize> {
        self.inputs.is_empty().then(|| self.lists.trailing_zeros() as usize)
    }

    /// This step and all below it, each after its inputs.
    pub fn steps(&self) -> Vec<&Self> {
        self.inputs.iter().flat_map(Self::steps).chain([self]).collect()
    }

    pub fn write(&self, out: &mut Writer) {
        out.count(self.site);
        out.number(self.threshold);
        out.count(self.inputs.len());
        match self.scanned() {
            Some(list) => out.count(list),
            None => self.inputs.iter().for_each(|input| input.write(out)),
        }
    }

    /// Refuses a plan that could give a wrong answer.
    pub fn read(input: &mut Reader) -> Result<Self> {
        Self::read_below(input, &mut 0, 0)
    }

    fn read_below(input: &mut Reader, scanned: &mut ListSet, depth: usize) -> Result<Self> {
        if depth > MOST_LISTS {
            return Err(malformed("its plan is too deep"));
        }
        let (site, threshold) = (input.number()?, input.number()?);
        let inputs = input.many(|input| Self::read_below(input, scanned, depth + 1))?;
        if inputs.is_empty() {
            let lists = 1 << input.index(MOST_LISTS)?;
            if *scanned & lists != 0 {
                return Err(malformed("its plan scans a list twice"));
            }
            *scanned |= lists;
            return Ok(Self { site, threshold, lists, inputs });
        }
        if inputs.iter().try_fold(threshold, |left: Score, input| left.checked_sub(input.threshold)).is_none() {
            return Err(malformed("its plan shares out more than a threshold"));
        }
        Ok(Self::merge(site, threshold, inputs))
    }
}
