//! The values of a call's arguments.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use broadhead_engine::limits;
use broadhead_engine::query::ParseOptions;
use datafusion::arrow::array::{Array, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::common::{ParamValues, ScalarValue};
use datafusion::error::Result;
use datafusion::logical_expr::Expr;
use serde::{Deserialize, Serialize};

use crate::error::{OrSql, invalid};
use crate::expressions::{evaluate_constant, has_outer_reference, has_parameter, with_parameters};

/// A call's arguments by name. A getter takes NULL as absent, and refuses a value of another type.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Arguments(Vec<(String, Value)>);

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Value {
    Null,
    Boolean(bool),
    Integer(i64),
    Number(f64),
    Text(String),
    List(Vec<Value>),
    /// A list of floats without a NULL, which may be long.
    Floats(Vec<f64>),
    /// An expression that waits for a parameter such as `$1`, or for a column of an outer query.
    #[serde(skip)]
    Late(Box<Expr>),
}

impl Arguments {
    /// Adds the value of a constant expression, or else the expression until its parameters are bound.
    pub(crate) fn push(&mut self, name: &str, expr: &Expr) -> Result<()> {
        let is_late = has_parameter(expr) || has_outer_reference(expr);
        let value = if is_late { Value::Late(Box::new(expr.clone())) } else { Value::of(name, expr)? };
        self.0.push((name.to_owned(), value));
        Ok(())
    }

    /// Gives each parameter its value.
    pub(crate) fn bind(&mut self, parameters: &ParamValues) -> Result<()> {
        for (name, value) in &mut self.0 {
            if let Value::Late(expr) = value {
                *value = Value::of(name, &with_parameters(expr, parameters)?)?;
            }
        }
        Ok(())
    }

    /// Whether the call names this argument, whatever its value.
    pub fn has(&self, name: &str) -> bool {
        self.0.iter().any(|(given, _)| given == name)
    }

    /// A string.
    pub(crate) fn text(&self, name: &str) -> Result<Option<&str>> {
        self.get(name, "a string", Value::text)
    }

    /// The strings of an argument that is given several times.
    pub(crate) fn texts(&self, name: &str) -> Result<Vec<&str>> {
        let values = self.0.iter().filter(|(given, _)| given == name);
        values.filter_map(|(_, value)| value.read(name, "a string", Value::text).transpose()).collect()
    }

    /// A boolean, false if absent.
    pub(crate) fn flag(&self, name: &str) -> Result<bool> {
        let flag = |value: &Value| if let Value::Boolean(flag) = value { Some(*flag) } else { None };
        Ok(self.get(name, "true or false", flag)?.unwrap_or(false))
    }

    /// A whole number.
    pub(crate) fn integer(&self, name: &str) -> Result<Option<i64>> {
        self.get(name, "a whole number", Value::integer)
    }

    /// A whole number that is not negative.
    pub(crate) fn count(&self, name: &str) -> Result<Option<usize>> {
        self.get(name, "a whole number, 0 or more", |value| usize::try_from(value.integer()?).ok())
    }

    /// A [`count`](Self::count) that must be there.
    pub(crate) fn required_count(&self, name: &str) -> Result<usize> {
        self.count(name)?.map_or_else(|| invalid(format!("{name} must be a whole number, not NULL")), Ok)
    }

    /// A finite number.
    pub(crate) fn number(&self, name: &str) -> Result<Option<f64>> {
        self.get(name, "a finite number", Value::number)
    }

    /// A list of finite numbers.
    pub(crate) fn numbers(&self, name: &str) -> Result<Option<Vec<f64>>> {
        self.get(name, "a list of finite numbers", |value| match value {
            Value::List(items) => items.iter().map(Value::number).collect(),
            Value::Floats(items) => items.iter().all(|item| item.is_finite()).then(|| items.to_vec()),
            _ => None,
        })
    }

    /// A list of numbers, or its text, such as `'[1, 2.5]'`.
    pub(crate) fn vector(&self, name: &str) -> Result<Option<Cow<'_, [f64]>>> {
        self.get(name, "a list of numbers", |value| match value {
            Value::Floats(items) => Some(Cow::Borrowed(&items[..])),
            Value::List(items) => items.iter().map(Value::number).collect(),
            Value::Text(text) => serde_json::from_str(text).ok().map(Cow::Owned),
            _ => None,
        })
    }

    /// A string or a whole number, read as a `T`.
    pub(crate) fn parsed<T: FromStr<Err: fmt::Display>>(&self, name: &str) -> Result<Option<T>> {
        let text = |value: &Value| value.text().map(str::to_owned).or_else(|| Some(value.integer()?.to_string()));
        let parse = |text: String| text.parse().or_else(|error: T::Err| invalid(error.to_string()));
        self.get(name, "a string or a whole number", text)?.map(parse).transpose()
    }

    /// How the arguments ask for the query to be read.
    pub(crate) fn parsing(&self) -> Result<ParseOptions> {
        let (syntax, min_match) = (self.parsed("syntax")?.unwrap_or_default(), self.parsed("min_match")?);
        Ok(ParseOptions {
            syntax,
            min_match,
            typos: self.flag("typos")?,
            prefix: self.flag("prefix")?,
            ..Default::default()
        })
    }

    /// The `threads` argument.
    pub(crate) fn threads(&self) -> Result<Option<usize>> {
        let positive = |value: &Value| usize::try_from(value.integer()?).ok().filter(|&threads| threads > 0);
        let threads = self.get("threads", "a whole number, 1 or more", positive)?;
        limits::THREADS.check(threads.unwrap_or(1)).or_sql()?;
        Ok(threads)
    }

    /// Each argument as `name=value`, for `EXPLAIN`. The values of a repeated one are listed together.
    pub(crate) fn display(&self) -> impl Iterator<Item = (&str, String)> {
        self.0.chunk_by(|a, b| a.0 == b.0).map(|run| match run {
            [(name, value)] => (name.as_str(), value.to_string()),
            _ => (run[0].0.as_str(), Value::List(run.iter().map(|(_, value)| value.clone()).collect()).to_string()),
        })
    }

    fn get<'a, T>(&'a self, name: &str, expected: &str, read: impl Fn(&'a Value) -> Option<T>) -> Result<Option<T>> {
        self.0.iter().find(|(given, _)| given == name).map_or(Ok(None), |(_, value)| value.read(name, expected, read))
    }
}

impl Value {
    fn of(name: &str, expr: &Expr) -> Result<Self> {
        Self::from_scalar(name, evaluate_constant(expr)?)
    }

    fn from_scalar(name: &str, scalar: ScalarValue) -> Result<Self> {
        if scalar.is_null() {
            return Ok(Self::Null);
        }
        if let Some(Some(text)) = scalar.try_as_str() {
            return Ok(Self::Text(text.to_owned()));
        }
        let data_type = scalar.data_type();
        match scalar {
            ScalarValue::Boolean(Some(flag)) => Ok(Self::Boolean(flag)),
            ScalarValue::Int64(Some(integer)) => Ok(Self::Integer(integer)),
            // A key must keep all its digits, while a count may as well be a little less.
            ScalarValue::UInt64(Some(integer)) if name == "key" => Ok(Self::Text(integer.to_string())),
            ScalarValue::UInt64(Some(integer)) => Ok(Self::Integer(i64::try_from(integer).unwrap_or(i64::MAX))),
            ScalarValue::Float64(Some(number)) => Ok(Self::Number(number)),
            ScalarValue::Dictionary(_, value) => Self::from_scalar(name, *value),
            ScalarValue::List(list) => {
                let items = list.value(0);
                if items.data_type().is_floating() && items.null_count() == 0 {
                    return Ok(Self::Floats(
                        cast(&items, &DataType::Float64)?.as_primitive::<Float64Type>().values().to_vec(),
                    ));
                }
                let item = |index| Self::from_scalar(name, ScalarValue::try_from_array(&items, index)?);
                (0..items.len()).map(item).collect::<Result<_>>().map(Self::List)
            }
            _ if data_type.is_integer() => Self::from_scalar(name, scalar.cast_to(&DataType::Int64)?),
            _ if data_type.is_numeric() => Self::from_scalar(name, scalar.cast_to(&DataType::Float64)?),
            _ => match data_type {
                DataType::LargeList(item) | DataType::FixedSizeList(item, _) => {
                    Self::from_scalar(name, scalar.cast_to(&DataType::List(item))?)
                }
                _ => invalid(format!("{name} cannot be of type {data_type}")),
            },
        }
    }

    fn read<'a, T>(&'a self, name: &str, expected: &str, read: impl Fn(&'a Self) -> Option<T>) -> Result<Option<T>> {
        match self {
            Self::Null => Ok(None),
            Self::Late(expr) => invalid(format!("{name} needs a value, and {expr} has not been given one")),
            _ => read(self).map_or_else(|| invalid(format!("{name} must be {expected}, not {self}")), |v| Ok(Some(v))),
        }
    }

    fn text(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    fn integer(&self) -> Option<i64> {
        if let Self::Integer(integer) = self { Some(*integer) } else { None }
    }

    fn number(&self) -> Option<f64> {
        match self {
            Self::Integer(integer) => Some(*integer as f64),
            Self::Number(number) if number.is_finite() => Some(*number),
            _ => None,
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN_CHARACTERS: usize = 80;
        const SHOWN_FLOATS: usize = 8;
        match self {
            Self::Null => f.write_str("NULL"),
            Self::Boolean(flag) => write!(f, "{flag}"),
            Self::Integer(integer) => write!(f, "{integer}"),
            Self::Number(number) => write!(f, "{number:?}"),
            Self::Text(text) => match text.char_indices().nth(SHOWN_CHARACTERS) {
                Some((end, _)) => write!(f, "{:?}...", &text[..end]),
                None => write!(f, "{text:?}"),
            },
            Self::List(items) => write!(f, "[{}]", items.iter().map(Self::to_string).collect::<Vec<_>>().join(", ")),
            Self::Floats(items) if items.len() > SHOWN_FLOATS => {
                write!(f, "[{:?}, {:?}, and {} more]", items[0], items[1], items.len() - 2)
            }
            Self::Floats(items) => write!(f, "{items:?}"),
            Self::Late(expr) => write!(f, "{expr}"),
        }
    }
}
