//! Which columns hold vectors, how they are compared, and the options of their index.

use std::fmt;
use std::str::FromStr;

use arrow_schema::{DataType, Field};
use serde::{Deserialize, Serialize};

use super::plain::{item_type, plain_type};
use crate::{Error, Result};

/// How far apart two vectors are. Less is always nearer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Metric {
    /// 1 less the cosine of their angle, or 1 if either is all zeros.
    #[default]
    Cosine,
    /// The Euclidean distance.
    L2,
    /// Their dot product, negated.
    Dot,
}

impl FromStr for Metric {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let known = [Self::Cosine, Self::L2, Self::Dot].into_iter().find(|own| name.eq_ignore_ascii_case(own.name()));
        known.ok_or_else(|| Error::Invalid(format!("unknown metric '{name}': expected cosine, l2 or dot")))
    }
}

impl Metric {
    fn name(self) -> &'static str {
        match self {
            Self::Cosine => "cosine",
            Self::L2 => "l2",
            Self::Dot => "dot",
        }
    }
}

impl fmt::Display for Metric {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name())
    }
}

/// The options of a `vector` index.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct VectorOptions {
    /// The one metric that it serves.
    pub metric: Metric,
    /// The length of every vector. Without it, new vectors must be as long as those that the table has.
    pub dimensions: Option<usize>,
}

impl VectorOptions {
    pub(super) fn resolve(pairs: &[(String, String)], columns: &[&Field]) -> Result<Self> {
        let given = |name: &str| pairs.iter().rev().find(|(own, _)| own.eq_ignore_ascii_case(name)).map(|pair| &pair.1);
        let count = |text: &String| {
            let problem = || Error::Invalid(format!("dimensions must be a whole number, 1 or more, not '{text}'"));
            text.parse().ok().filter(|&count: &usize| count > 0).ok_or_else(problem)
        };
        let (asked, fixed) =
            (given("dimensions").map(count).transpose()?, columns.first().copied().and_then(fixed_length));
        if let Some((asked, fixed)) = asked.zip(fixed).filter(|(asked, fixed)| asked != fixed) {
            return Err(Error::Invalid(format!("dimensions is {asked}, and the column's lists have {fixed} items")));
        }
        let metric = given("metric").map(|name| name.parse()).transpose()?.unwrap_or_default();
        Ok(Self { metric, dimensions: asked.or(fixed) })
    }

    pub(super) fn pairs(&self) -> Vec<(&'static str, String)> {
        let dimensions = self.dimensions.map(|count| ("dimensions", count.to_string()));
        [("metric", self.metric.to_string())].into_iter().chain(dimensions).collect()
    }
}

/// Whether a column holds lists of floats.
pub fn is_vector(data_type: &DataType) -> bool {
    float_width(&plain_type(data_type)).is_some()
}

/// The length of a column's lists, if its type gives one.
pub(crate) fn fixed_length(column: &Field) -> Option<usize> {
    if let DataType::FixedSizeList(_, size) = column.data_type() { usize::try_from(*size).ok() } else { None }
}

/// The bytes of an item, if a plain type is a list of floats.
pub(crate) fn float_width(plain: &DataType) -> Option<usize> {
    item_type(plain).filter(|item| item.is_floating())?.primitive_width()
}
