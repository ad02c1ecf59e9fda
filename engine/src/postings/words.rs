//! Walking a dictionary for words as they were written. [`term`](crate::analysis::term) says how it holds them.

use fst::Automaton;
use levenshtein_automata::{DFA, SINK_STATE};

use super::FieldIndex;
use crate::Result;
use crate::analysis::Word;
use crate::analysis::term::{FORK, STOP, SUBWORD, VARIANT};

/// The part of a dictionary to visit.
pub(crate) struct Guide {
    /// How the words start.
    pub beginning: String,
    /// Whether they end there.
    pub is_whole: bool,
    /// An automaton that must accept them too.
    pub near: Option<DFA>,
}

impl Guide {
    pub fn starting(beginning: impl Into<String>) -> Self {
        Self { beginning: beginning.into(), is_whole: false, near: None }
    }

    pub fn exactly(word: &str) -> Self {
        Self { is_whole: true, ..Self::starting(word) }
    }

    #[inline]
    fn step(&self, place: Option<Place>, byte: u8) -> Option<Place> {
        let Place { matched, near } = place?;
        let matched = match self.beginning.as_bytes().get(matched as usize) {
            Some(&next) => (next == byte).then_some(matched + 1)?,
            None => (!self.is_whole).then_some(matched)?,
        };
        let near = self
            .near
            .as_ref()
            .map_or(Some(near), |dfa| Some(dfa.transition(near, byte)).filter(|&to| to != SINK_STATE));
        Some(Place { matched, near: near? })
    }

    #[inline]
    fn accepts(&self, place: Option<Place>) -> bool {
        place.is_some_and(|Place { matched, near }| {
            matched as usize == self.beginning.len() && self.near.as_ref().is_none_or(|dfa| dfa.is_match(&near))
        })
    }
}

/// How far a guide has been followed.
#[derive(Clone, Copy)]
struct Place {
    matched: u32,
    near: u32,
}

/// Where a walk is in a term. A place is `None` once the guide has been left.
#[derive(Clone, Copy)]
enum State {
    Start(Place),
    /// In a term with one reading, or in what a variant's two readings share.
    Shared(Place),
    InStem {
        stem: Option<Place>,
        word: Option<Place>,
    },
    InWord(Place),
    Accepted,
    Dead,
}

/// Accepts a term if the guide accepts its word or its stem.
struct Walk<'a> {
    guide: &'a Guide,
    /// Whether to leave out the terms, other than stop words, whose word and stem both have the guide's beginning.
    skips_beginning: bool,
}

impl Automaton for Walk<'_> {
    type State = State;

    fn start(&self) -> State {
        State::Start(Place { matched: 0, near: self.guide.near.as_ref().map_or(0, DFA::initial_state) })
    }

    fn is_match(&self, state: &State) -> bool {
        match *state {
            State::Shared(place) | State::InWord(place) => self.guide.accepts(Some(place)),
            State::Accepted => true,
            _ => false,
        }
    }

    fn can_match(&self, state: &State) -> bool {
        !matches!(state, State::Dead | State::InStem { stem: None, word: None })
    }

    #[inline]
    fn accept(&self, state: &State, byte: u8) -> State {
        let (guide, mark) = (self.guide, char::from(byte));
        match *state {
            State::Start(place) if mark == VARIANT => State::Shared(place),
            State::Start(place) if mark == STOP => State::InWord(place),
            State::Start(_) if SUBWORD.starts_with(mark) => State::Dead,
            State::Shared(place) if mark == FORK => State::InStem { stem: Some(place), word: Some(place) },
            State::Start(place) | State::Shared(place) => {
                let is_skipped =
                    |place: &Place| self.skips_beginning && place.matched as usize == guide.beginning.len();
                guide.step(Some(place), byte).filter(|place| !is_skipped(place)).map_or(State::Dead, State::Shared)
            }
            State::InStem { stem, .. } if mark == FORK && guide.accepts(stem) => State::Accepted,
            State::InStem { word, .. } if mark == FORK => word.map_or(State::Dead, State::InWord),
            State::InStem { stem, word } => State::InStem { stem: guide.step(stem, byte), word },
            State::InWord(place) if mark == FORK && guide.accepts(Some(place)) => State::Accepted,
            State::InWord(_) if mark == FORK => State::Dead,
            State::InWord(place) => guide.step(Some(place), byte).map_or(State::Dead, State::InWord),
            State::Accepted | State::Dead => *state,
        }
    }
}

impl FieldIndex {
    /// Calls `each` with every word whose folded form or stem a guide accepts, whether it is a variant, and the
    /// address of its list. A word that is no variant has the list of its stem, which holds the variants too.
    pub(crate) fn words(&self, guides: &[Guide], each: impl FnMut(Word, bool, u64) -> Result<()>) -> Result<()> {
        self.walk(guides, false, each)
    }

    /// The addresses of the stems that have a guide's beginning, which is not empty. Their records lie together, so
    /// the dictionary is not walked for them. `each` gets the other words that [`words`](Self::words) would give,
    /// but for variants that start so too, which are in those lists.
    pub(crate) fn words_starting(
        &self,
        guide: &Guide,
        each: impl FnMut(Word, bool, u64) -> Result<()>,
    ) -> Result<Vec<u64>> {
        self.walk(std::slice::from_ref(guide), true, each)?;
        self.addresses_starting(&guide.beginning)
    }

    fn walk(
        &self,
        guides: &[Guide],
        skips_beginning: bool,
        mut each: impl FnMut(Word, bool, u64) -> Result<()>,
    ) -> Result<()> {
        let (mut buffer, mut seen) = (String::new(), foldhash::HashSet::default());
        guides.iter().try_for_each(|guide| {
            self.find(Walk { guide, skips_beginning }, None, |term, address| {
                if guides.len() == 1 || seen.insert(address) {
                    each(Word::read(term, &mut buffer), term.starts_with(VARIANT), address)?;
                }
                Ok(true)
            })
        })
    }
}
