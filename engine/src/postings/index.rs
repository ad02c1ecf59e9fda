//! Opening a segment's index, and finding terms in it.

use std::sync::Arc;

use fst::automaton::Str;
use fst::{Automaton, Map};
use serde::{Deserialize, Serialize};

use super::lengths::LengthSummary;
use super::list::{Header, List, Lists, Store};
use super::record::{LONGEST_HEADER, PartSizes, RecordOptions};
use super::union::UnionCache;
use super::validate::Validator;
use crate::Result;
use crate::schema::Field;
use crate::simd::{Lengths, SLACK};
use crate::storage::{CheckedFile, Section, Transducer};

/// The section that holds one [`FieldSummary`] for each field, as JSON.
pub(super) const SUMMARY: &str = "index";

pub(super) fn section_name(field: Field, part: &str) -> String {
    format!("index.{field}.{part}")
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct FieldSummary {
    pub lengths: LengthSummary,
    pub layout: RecordOptions,
    pub sizes: PartSizes,
}

/// The inverted index of one segment. Opening it reads only its summary.
#[derive(Debug)]
pub struct SegmentIndex {
    pub(super) fields: Vec<Arc<FieldIndex>>,
}

impl SegmentIndex {
    /// Opens the index in a segment's file.
    pub fn open(file: &Arc<CheckedFile>) -> Result<Self> {
        let open = |(field, summary): (Field, FieldSummary)| {
            let section = |part| file.section(&section_name(field, part));
            let lists = section("lists")?;
            let validator = (!lists.is_own()).then(|| Validator::new(summary.lengths.rows));
            // Each term has a record of several bytes.
            let terms = Transducer::new(section("terms")?, lists.len() as u64);
            Ok(Arc::new(FieldIndex {
                lists: Lists { section: Store::File(lists), options: summary.layout, validator },
                unions: Default::default(),
                summary,
                lengths: section("lengths")?,
                long_records: file.has_section(&section_name(field, "long")).then(|| section("long")).transpose()?,
                terms,
            }))
        };
        let summaries: Vec<FieldSummary> = file.json(SUMMARY)?;
        Ok(Self { fields: summaries.into_iter().enumerate().map(open).collect::<Result<_>>()? })
    }

    /// The fields of several text indexes of one segment, numbered on from one index to the next.
    pub(crate) fn join<'a>(indexes: impl Iterator<Item = &'a Self>) -> Self {
        Self { fields: indexes.flat_map(|index| &index.fields).cloned().collect() }
    }

    /// How many fields it has.
    pub fn field_count(&self) -> usize {
        self.fields.len()
    }

    /// One of the table's fields.
    #[inline]
    pub fn field(&self, field: Field) -> &FieldIndex {
        &self.fields[field]
    }

    /// The bytes in each part of the index, over all fields.
    pub fn sizes(&self) -> Vec<(&'static str, u64)> {
        let total = |size: &dyn Fn(&FieldIndex) -> u64| {
            self.fields.iter().map(|field| size(field)).fold(0, u64::saturating_add)
        };
        vec![
            ("terms", total(&|field| field.terms.section().len() as u64)),
            ("postings", total(&|field| field.summary.sizes.0[0])),
            ("lengths", total(&|field| field.lengths.len() as u64)),
            ("positions", total(&|field| field.summary.sizes.0[1])),
            ("score order", total(&|field| field.summary.sizes.0[2])),
            ("shard statistics", total(&|field| field.summary.sizes.0[3])),
        ]
    }
}

/// One field of a segment's index. Its figures count deleted rows.
#[derive(Debug)]
pub struct FieldIndex {
    pub(super) summary: FieldSummary,
    pub(super) lengths: Section,
    pub(super) lists: Lists,
    /// Where each long record starts, and where its postings end. Absent if there is none.
    pub(super) long_records: Option<Section>,
    terms: Transducer,
    /// The second is for those that are often wanted.
    pub(super) unions: [UnionCache; 2],
}

impl FieldIndex {
    /// How many rows it covers.
    pub fn rows(&self) -> u32 {
        self.summary.lengths.rows
    }

    /// The sum of the rows' lengths.
    pub fn total_length(&self) -> u64 {
        self.summary.lengths.total
    }

    /// Each row's length.
    #[inline]
    pub fn lengths(&self) -> Result<Lengths<'_>> {
        let LengthSummary { rows, wide, .. } = self.summary.lengths;
        Lengths::new(self.lengths.all()?, rows, wide).ok_or_else(|| self.lengths.damaged("it has the wrong size"))
    }

    /// The postings of `term`, if a row holds it.
    pub fn list(&self, term: &str) -> Result<Option<List<'_>>> {
        self.terms.get(term.as_bytes())?.map(|address| self.list_at(address)).transpose()
    }

    /// The address and the length of the list of `term`, without reading the list.
    pub(crate) fn locate(&self, term: &str) -> Result<Option<(u64, u32)>> {
        self.terms.get(term.as_bytes())?.map(|address| Ok((address, self.len_at(address)?))).transpose()
    }

    /// The addresses of the lists of the terms that start with `beginning`. Records lie in the order of their terms.
    pub(super) fn addresses_starting(&self, beginning: &str) -> Result<Vec<u64>> {
        let records_end = self.lists.section.len().saturating_sub(LONGEST_HEADER + SLACK) as u64;
        let first_from = |key: &[u8]| self.terms.first_from(key).map(|found| found.unwrap_or(records_end));
        // No UTF-8 has this byte.
        let end = first_from(&[beginning.as_bytes(), &[0xff]].concat())?;
        let (mut address, mut addresses) = (first_from(beginning.as_bytes())?, Vec::new());
        while address < end {
            addresses.push(address);
            address = Header::read(&self.lists, address)?.end() as u64;
        }
        Ok(addresses)
    }

    /// The length of the list at `address`, without reading the list.
    pub(crate) fn len_at(&self, address: u64) -> Result<u32> {
        Ok(Header::read(&self.lists, address)?.len)
    }

    /// The terms that start with `prefix`, in order, each with its list.
    pub fn terms<'a>(&'a self, prefix: &str, mut each: impl FnMut(&str, List<'a>) -> Result<()>) -> Result<()> {
        self.find(Str::new(prefix).starts_with(), None, |term, address| {
            each(term, self.list_at(address)?).map(|()| true)
        })
    }

    /// Calls `each` with the terms that `automaton` accepts and their addresses, in order, from past `after` on,
    /// until it returns false.
    pub(crate) fn find(
        &self,
        automaton: impl Automaton,
        after: Option<&str>,
        mut each: impl FnMut(&str, u64) -> Result<bool>,
    ) -> Result<()> {
        self.terms.find(automaton, after.map(str::as_bytes), |term, address| {
            each(str::from_utf8(term).map_err(|_| self.terms.section().damaged("a term is not UTF-8"))?, address)
        })
    }

    #[inline]
    pub(crate) fn list_at(&self, address: u64) -> Result<List<'_>> {
        List::read(&self.lists, address)
    }

    /// Maps each term to the address of its list.
    pub(crate) fn dictionary(&self) -> Result<Map<&[u8]>> {
        self.terms.whole()
    }

    /// The address of the list of `term`, without reading any of it.
    pub(super) fn address_of(&self, term: &str) -> Result<Option<u64>> {
        self.terms.get(term.as_bytes())
    }

    /// Announces what looking a term up reads.
    pub(crate) fn want_dictionary<'a>(&'a self, wanted: &mut crate::storage::Prefetch<'a>) {
        wanted.add_section(self.terms.section());
        self.long_records.iter().for_each(|table| wanted.add_section(table));
    }

    /// The mean length under which the levels were worked out.
    pub(crate) fn mean_length(&self) -> f64 {
        self.summary.lengths.mean()
    }

    pub(super) fn layout(&self) -> RecordOptions {
        self.summary.layout
    }
}
