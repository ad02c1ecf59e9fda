//! The tiers of all of a query's lists, best first, and their scores in 16 bits.

use std::cmp::Reverse;

use crate::Result;
use crate::search::Search;
use crate::simd::Estimate;
use crate::topk::score_order::Tier;

/// Scores here are in steps of `1 << shift` units, rounded up. A row's sum of them fits in 16 bits.
pub struct Impacts<'a> {
    tiers: Vec<Tier<'a>>,
    /// How many of them are to be read so far.
    read: usize,
    terms: usize,
    shift: u32,
}

impl<'a> Impacts<'a> {
    pub fn new(search: &'a Search) -> Result<Self> {
        let (mut tiers, terms) = (Vec::new(), search.terms().len());
        (0..terms).try_for_each(|term| Tier::of_term(search, term).map(|own| tiers.extend(own)))?;
        tiers.sort_by_cached_key(|tier| Reverse(tier.ceiling));
        let shift = Estimate::shift_for(search.terms().iter().map(|term| term.scorer.units).sum());
        Ok(Self { tiers, read: 0, terms, shift })
    }

    /// Takes in further tiers with `size` postings or more between them, and counts those.
    pub fn advance(&mut self, size: u64) -> u64 {
        let mut postings = 0;
        while let Some(tier) = self.tiers.get(self.read).filter(|_| postings < size) {
            postings += u64::from(tier.list.blocks.len());
            self.read += 1;
        }
        postings
    }

    /// Those that have been taken in.
    pub fn tiers(&self) -> &[Tier<'a>] {
        &self.tiers[..self.read]
    }

    /// The impact of a posting that scores `units`.
    #[inline(always)]
    pub fn of(&self, units: u32) -> u16 {
        ((units >> self.shift) + 1) as u16
    }

    /// The most that the other tiers can add to a row.
    pub fn unread_bound(&self) -> u32 {
        let mut bounds = vec![0; self.terms];
        self.tiers[self.read..].iter().rev().for_each(|tier| bounds[tier.list.term] = self.of(tier.ceiling).into());
        bounds.iter().sum()
    }

    /// An impact that about `rank` of the postings taken in reach.
    pub fn at_rank(&self, rank: usize) -> u32 {
        let mut above = 0;
        let reaches = |tier: &&Tier| {
            above += tier.list.blocks.len() as usize;
            above / 2 >= rank
        };
        self.tiers().iter().find(reaches).map_or(0, |tier| self.of(tier.ceiling).into())
    }

    /// Rounds down.
    pub fn to_steps(&self, units: u32) -> u32 {
        units >> self.shift
    }

    pub fn to_units(&self, steps: u32) -> u32 {
        steps.saturating_mul(1 << self.shift)
    }
}
