//! From a pattern to the trigrams that every match holds.
//!
//! The pattern is read from left to right, keeping the ways in which the text so far can end: its last two characters,
//! as far as they are known. Where all are known, the next character must make one of a few trigrams.
//!
//! To ignore case, a letter is taken as the class of all its cases. So the index needs no Unicode tables, and stays
//! right when they change.

use std::collections::BTreeSet;

use regex_syntax::ParserBuilder;
use regex_syntax::hir::{Class, ClassUnicode, ClassUnicodeRange, Hir, HirKind};

/// A class of more characters is taken for any character.
const MOST_IN_CLASS: usize = 12;
/// The most trigrams of which one is required.
const MOST_CHOICES: usize = 144;
/// Only so many parts of a pattern are read, which also bounds the work on nested repetitions.
const MOST_STEPS: usize = 1024;

/// A condition on the trigrams of a text.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Requirement {
    /// It holds this one.
    Trigram(String),
    /// It meets all of these. With none, any text does.
    All(Vec<Requirement>),
    /// It meets one of these.
    Any(Vec<Requirement>),
}

impl Requirement {
    /// What a text needs to match a pattern of `LIKE`, whose escape is the backslash, unless any text may.
    pub fn of_like(pattern: &str, ignore_case: bool) -> Option<Self> {
        let mut characters = pattern.chars();
        let parts = std::iter::from_fn(|| match characters.next()? {
            '%' | '_' => Some(None),
            '\\' => Some(characters.next()),
            other => Some(Some(other)),
        });
        Self::of_characters(parts, ignore_case)
    }

    /// What a text needs to contain another, unless any text may.
    pub fn of_substring(text: &str) -> Option<Self> {
        Self::of_characters(text.chars().map(Some), false)
    }

    /// What a text needs to match a regular expression, unless any text may, or the expression is not valid.
    pub fn of_regex(pattern: &str, ignore_case: bool) -> Option<Self> {
        let expression = ParserBuilder::new().case_insensitive(ignore_case).build().parse(pattern).ok()?;
        let mut reader = Reader::new();
        reader.expression(&expression);
        reader.finish()
    }

    /// `None` stands for any text.
    fn of_characters(characters: impl Iterator<Item = Option<char>>, ignore_case: bool) -> Option<Self> {
        let mut reader = Reader::new();
        for character in characters.take(MOST_STEPS) {
            let Some(character) = character else {
                reader.forget();
                continue;
            };
            let mut class = ClassUnicode::new([ClassUnicodeRange::new(character, character)]);
            if ignore_case {
                class.try_case_fold_simple().ok()?;
            }
            reader.one_of(class.iter().flat_map(|range| range.start()..=range.end()));
        }
        reader.finish()
    }

    fn of(parts: BTreeSet<Self>, join: fn(Vec<Self>) -> Self) -> Self {
        let mut parts = Vec::from_iter(parts);
        if parts.len() == 1 { parts.remove(0) } else { join(parts) }
    }
}

struct Reader {
    required: BTreeSet<Requirement>,
    /// The text so far ends in one of these, each of up to two characters.
    endings: BTreeSet<Vec<char>>,
    steps: usize,
}

impl Reader {
    fn new() -> Self {
        Self { required: BTreeSet::new(), endings: [Vec::new()].into(), steps: 0 }
    }

    fn finish(self) -> Option<Requirement> {
        (!self.required.is_empty()).then(|| Requirement::of(self.required, Requirement::All))
    }

    /// Passes over any text.
    fn forget(&mut self) {
        self.endings = [Vec::new()].into();
    }

    /// Says whether there is room for another step, and forgets the text if not.
    fn step(&mut self) -> bool {
        self.steps += 1;
        if self.steps > MOST_STEPS {
            self.forget();
        }
        self.steps <= MOST_STEPS
    }

    fn one_of(&mut self, class: impl Iterator<Item = char>) {
        // Each ASCII letter may come in both cases.
        let class: Vec<_> = class.take(2 * MOST_IN_CLASS + 1).collect();
        let folded: BTreeSet<_> = class.iter().map(char::to_ascii_lowercase).collect();
        if !self.step() || folded.is_empty() || folded.len() > MOST_IN_CLASS {
            return self.forget();
        }
        let longer =
            || self.endings.iter().flat_map(|ending| folded.iter().map(|next| [&ending[..], &[*next]].concat()));
        if self.endings.len() * folded.len() <= MOST_CHOICES && self.endings.iter().all(|ending| ending.len() == 2) {
            let choices = longer().map(|trigram| Requirement::Trigram(String::from_iter(trigram))).collect();
            self.required.insert(Requirement::of(choices, Requirement::Any));
        }
        self.endings = longer().map(|text| text[text.len().saturating_sub(2)..].to_vec()).collect();
        if self.endings.len() > MOST_CHOICES {
            self.endings = folded.into_iter().map(|last| vec![last]).collect();
        }
    }

    fn expression(&mut self, expression: &Hir) {
        if !self.step() {
            return;
        }
        match expression.kind() {
            HirKind::Empty | HirKind::Look(_) => {}
            HirKind::Literal(literal) => match str::from_utf8(&literal.0) {
                Ok(text) => text.chars().take(MOST_STEPS).for_each(|character| self.one_of([character].into_iter())),
                Err(_) => self.forget(),
            },
            HirKind::Class(Class::Unicode(class)) => {
                self.one_of(class.iter().flat_map(|range| range.start()..=range.end()))
            }
            HirKind::Class(Class::Bytes(class)) if class.is_ascii() => {
                self.one_of(class.iter().flat_map(|range| range.start()..=range.end()).map(char::from));
            }
            HirKind::Class(Class::Bytes(_)) => self.forget(),
            HirKind::Capture(capture) => self.expression(&capture.sub),
            HirKind::Concat(parts) => parts.iter().for_each(|part| self.expression(part)),
            HirKind::Alternation(branches) => self.either(branches.iter()),
            HirKind::Repetition(repetition) => match (repetition.min, repetition.max) {
                (0, Some(1)) => self.either([&*repetition.sub, &Hir::empty()].into_iter()),
                (0, _) => self.forget(),
                (least, most) => {
                    // Three rounds show every trigram, and the last of any more shows the ending.
                    (0..least.min(3)).for_each(|_| self.expression(&repetition.sub));
                    if most != Some(least.min(3)) {
                        self.forget();
                        self.expression(&repetition.sub);
                    }
                }
            },
        }
    }

    fn either<'h>(&mut self, branches: impl Iterator<Item = &'h Hir>) {
        let (mut choices, mut endings) = (Some(BTreeSet::new()), BTreeSet::new());
        for branch in branches {
            let mut reader = Self { required: BTreeSet::new(), endings: self.endings.clone(), steps: self.steps };
            reader.expression(branch);
            self.steps = reader.steps;
            endings.append(&mut reader.endings);
            choices = choices.zip(reader.finish()).map(|(mut choices, choice)| {
                choices.insert(choice);
                choices
            });
        }
        self.required.extend(choices.map(|choices| Requirement::of(choices, Requirement::Any)));
        self.endings = endings;
        if self.endings.len() > MOST_CHOICES {
            self.forget();
        }
    }
}
