//! The requests that sites answer, and the accounts of traffic that replies carry.

use super::list::MOST_LISTS;
use super::options::Model;
use super::plan::Plan;
use super::wire::{Item, Reader, Writer, malformed};
use crate::Result;

/// One site's demand of another. On the wire it follows the subject, which says what the lists are.
#[derive(Debug)]
pub(super) enum Request<I> {
    /// Phase 1: the best `k` of each list, and its synopsis if a model is named.
    Explore { k: usize, model: Option<Model>, lists: Vec<usize> },
    /// Phase 3: the partial result of a plan.
    Gather(Plan),
    /// Phases 3 and 4 at the root of a plan: the best `k` items.
    Finish { k: usize, plan: Plan },
    /// Phase 4: the scores of some items, in ascending order, in each of some lists.
    Lookup(Vec<(usize, Vec<I>)>),
}

const MODELS: [Option<Model>; 3] = [None, Some(Model::Histogram), Some(Model::Poisson)];

impl<I: Item> Request<I> {
    pub fn encode(&self, subject: &[u8]) -> Vec<u8> {
        let mut out = Writer::default();
        out.bytes(subject);
        match self {
            Self::Explore { k, model, lists } => {
                out.count(0);
                out.count(*k);
                out.count(MODELS.iter().take_while(|known| *known != model).count());
                out.count(lists.len());
                lists.iter().for_each(|&list| out.count(list));
            }
            Self::Gather(plan) => {
                out.count(1);
                plan.write(&mut out);
            }
            Self::Finish { k, plan } => {
                out.count(2);
                out.count(*k);
                plan.write(&mut out);
            }
            Self::Lookup(questions) => {
                out.count(3);
                out.count(questions.len());
                for (list, items) in questions {
                    out.count(*list);
                    out.ascending(items, |item| item, |_, _| ());
                }
            }
        }
        out.0
    }

    pub fn decode(message: &[u8]) -> Result<Self> {
        let mut input = Reader(message);
        input.bytes()?;
        let request = match input.number::<u8>()? {
            0 => Self::Explore {
                k: input.number()?,
                model: MODELS[input.index(MODELS.len())?],
                lists: per_list(&mut input, |input| input.index(MOST_LISTS))?,
            },
            1 => Self::Gather(Plan::read(&mut input)?),
            2 => Self::Finish { k: input.number()?, plan: Plan::read(&mut input)? },
            3 => Self::Lookup(per_list(&mut input, |input| {
                Ok((input.index(MOST_LISTS)?, input.ascending(|item: &I| item, |item, _| Ok(item))?))
            })?),
            _ => return Err(malformed("it is of no known kind")),
        };
        input.finish()?;
        Ok(request)
    }
}

fn per_list<T>(input: &mut Reader, mut one: impl FnMut(&mut Reader) -> Result<T>) -> Result<Vec<T>> {
    (0..input.index(MOST_LISTS + 1)?).map(|_| one(input)).collect()
}

/// What a step yielded, and the size of the request and reply that carried it: 0 within a site.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Traffic {
    pub rows: u64,
    pub bytes: u64,
}

impl Traffic {
    pub fn write_all(all: &[Self], out: &mut Writer) {
        out.count(all.len());
        for traffic in all {
            out.number(traffic.rows);
            out.number(traffic.bytes);
        }
    }

    /// Reads the accounts of the steps of `plan`, in the order of [`Plan::steps`].
    pub fn read_steps(plan: &Plan, input: &mut Reader) -> Result<Vec<Self>> {
        let steps = Self::read_all(input)?;
        if steps.len() == plan.steps().len() { Ok(steps) } else { Err(malformed("it accounts for another plan")) }
    }

    pub fn read_all(input: &mut Reader) -> Result<Vec<Self>> {
        // No honest count comes near this, and below it no total of them overflows.
        const LIMIT: usize = usize::MAX >> 16;
        input.many(|input| Ok(Self { rows: input.index(LIMIT)? as u64, bytes: input.index(LIMIT)? as u64 }))
    }
}
