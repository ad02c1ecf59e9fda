//! The conditions on `term` that `postings` and `terms` answer from the dictionary: `=`, `IN` and prefixes.

use std::sync::Arc;

use broadhead_engine::Cancel;
use broadhead_engine::query::WHOLE_TEXT;
use broadhead_engine::search::{TermList, TermLists};
use broadhead_engine::table::Snapshot;
use datafusion::arrow::array::{AsArray, RecordBatch, StringArray};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::error::Result;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::{BinaryExpr, Expr, Like, Operator, cast};
use datafusion::physical_expr::PhysicalExpr;

use crate::error::OrSql;
use crate::expressions::{compile, evaluate_constant, is_constant};
use crate::function::call::Call;

pub(crate) const TERM: &str = "term";

/// The terms that pass some conditions.
#[derive(Debug, PartialEq)]
pub(crate) enum TermSet {
    /// Ascending and distinct.
    Listed(Vec<String>),
    Prefixed(String),
}

impl TermSet {
    /// Whether [`passing`](Self::passing) understands `condition`.
    pub fn understands(condition: &Expr) -> bool {
        listed_terms(condition).is_some() || prefix(condition).is_some()
    }

    /// The terms that pass those of `conditions` that it understands.
    pub fn passing(conditions: &[Expr]) -> Result<Self> {
        conditions.iter().try_fold(Self::Prefixed(String::new()), |set, condition| Ok(set.and(Self::of(condition)?)))
    }

    /// For a prefix, by Heaps' law: a text of n words has some tens times the root of n terms.
    pub fn estimate_terms(&self, snapshot: &Snapshot) -> usize {
        match self {
            Self::Listed(terms) => terms.len(),
            Self::Prefixed(prefix) => {
                ((40.0 * words(snapshot).sqrt()).min(words(snapshot)) * share(prefix)).ceil() as usize
            }
        }
    }

    /// For listed terms, their lists' lengths, deleted rows included.
    pub fn estimate_postings(&self, snapshot: &Snapshot) -> Option<usize> {
        let terms = match self {
            Self::Listed(terms) => terms,
            Self::Prefixed(prefix) => return Some((words(snapshot) * share(prefix)).ceil() as usize),
        };
        let fields = snapshot.segments().iter().map(|segment| segment.index().field(WHOLE_TEXT));
        let lists = fields.flat_map(|field| terms.iter().map(|term| field.list(term).ok()));
        lists.map(|list| Some(list?.map_or(0, |list| list.len() as usize))).sum()
    }

    fn of(condition: &Expr) -> Result<Self> {
        let Some(listed) = listed_terms(condition) else {
            return Ok(Self::Prefixed(prefix(condition).unwrap_or_default()));
        };
        let mut terms = Vec::new();
        for term in listed {
            terms.extend(evaluate_constant(&as_text(term))?.try_as_str().flatten().map(str::to_owned));
        }
        terms.sort_unstable();
        terms.dedup();
        Ok(Self::Listed(terms))
    }

    fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Prefixed(a), Self::Prefixed(b)) if a.starts_with(&b) => Self::Prefixed(a),
            (Self::Prefixed(a), Self::Prefixed(b)) if b.starts_with(&a) => Self::Prefixed(b),
            (Self::Prefixed(_), Self::Prefixed(_)) => Self::Listed(Vec::new()),
            (Self::Listed(mut terms), other) | (other, Self::Listed(mut terms)) => {
                terms.retain(|term| other.contains(term));
                Self::Listed(terms)
            }
        }
    }

    fn contains(&self, term: &String) -> bool {
        match self {
            Self::Listed(terms) => terms.binary_search(term).is_ok(),
            Self::Prefixed(prefix) => term.starts_with(prefix),
        }
    }
}

/// The lists of the terms that pass a call's conditions, in order.
pub(crate) struct PassingLists {
    lists: TermLists,
    /// Conditions that the optimizer has put into another form since the scan took them.
    others: Vec<Arc<dyn PhysicalExpr>>,
    schema: SchemaRef,
}

impl PassingLists {
    pub fn new(call: &Call) -> Result<Self> {
        let snapshot = Arc::clone(call.snapshot());
        let lists = match TermSet::passing(call.condition_exprs())? {
            TermSet::Listed(terms) => TermLists::among(snapshot, WHOLE_TEXT, terms),
            TermSet::Prefixed(prefix) => TermLists::with_prefix(snapshot, WHOLE_TEXT, &prefix),
        };
        let schema = Arc::new(Schema::new(vec![Field::new(TERM, DataType::Utf8, false)]));
        let options = call.context().session_config().options();
        let compile =
            |condition: &Expr| compile(unnormalize_col(condition.clone()), Arc::clone(&schema).try_into()?, options);
        let others = call.condition_exprs().iter().filter(|condition| !TermSet::understands(condition));
        Ok(Self { lists, others: others.map(compile).collect::<Result<_>>()?, schema })
    }

    pub fn next(&mut self, cancel: &Cancel) -> Result<Option<TermList>> {
        while let Some(list) = cancel.check().and_then(|()| self.lists.next_term()).or_sql()? {
            if self.passes(&list.term)? {
                return Ok(Some(list));
            }
        }
        Ok(None)
    }

    fn passes(&self, term: &str) -> Result<bool> {
        for condition in &self.others {
            let row = RecordBatch::try_new(Arc::clone(&self.schema), vec![Arc::new(StringArray::from(vec![term]))])?;
            if condition.evaluate(&row)?.into_array(1)?.as_boolean_opt().is_none_or(|verdict| verdict.true_count() == 0)
            {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

fn words(snapshot: &Snapshot) -> f64 {
    snapshot.live_rows() as f64 * snapshot.mean_length(WHOLE_TEXT)
}

/// A guess at the share of terms that start with `prefix`.
fn share(prefix: &str) -> f64 {
    0.1f64.powf(prefix.chars().count() as f64)
}

/// `value` as a string, whatever a parameter in it turns out to be.
pub(crate) fn as_text(value: &Expr) -> Expr {
    match value.as_literal().and_then(|value| value.try_as_str()) {
        Some(_) => value.clone(),
        None => cast(value.clone(), DataType::Utf8),
    }
}

/// The constants of `term = a`, of `term IN (a, b)`, or of several of these joined by `OR`.
pub(crate) fn listed_terms(condition: &Expr) -> Option<Vec<&Expr>> {
    let terms = match condition {
        Expr::Literal(value, _) if value.is_null() => Vec::new(),
        Expr::InList(list) if !list.negated && is_term(&list.expr) => list.list.iter().collect(),
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) if is_term(left) => vec![right.as_ref()],
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) if is_term(right) => vec![left.as_ref()],
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::Or, right }) => {
            return Some([listed_terms(left)?, listed_terms(right)?].concat());
        }
        _ => return None,
    };
    // Before types are coerced, a comparison with a number may yet become one of numbers.
    let is_text = |term: &&Expr| term.as_literal().is_none_or(|value| value.is_null() || value.try_as_str().is_some());
    terms.iter().all(|term| is_constant(term) && is_text(term)).then_some(terms)
}

/// The prefix of `term LIKE 'prefix%'`, which is also what the optimizer makes of `starts_with`.
fn prefix(condition: &Expr) -> Option<String> {
    let Expr::Like(Like { negated: false, expr, pattern, escape_char: None | Some('\\'), case_insensitive: false }) =
        condition
    else {
        return None;
    };
    let mut characters = pattern.as_literal().filter(|_| is_term(expr))?.try_as_str()??.chars();
    let mut prefix = String::new();
    loop {
        match characters.next()? {
            '%' => return characters.all(|rest| rest == '%').then_some(prefix),
            '_' => return None,
            '\\' => prefix.push(characters.next().filter(|escaped| matches!(escaped, '%' | '_' | '\\'))?),
            character => prefix.push(character),
        }
    }
}

fn is_term(expr: &Expr) -> bool {
    match expr {
        Expr::Column(column) => column.name == TERM,
        Expr::Cast(cast) => cast.field.data_type().is_string() && is_term(&cast.expr),
        _ => false,
    }
}
