//! Interval arithmetic over a sort key: from bounds on its columns to bounds on its value.
//!
//! Rounding to the nearest float keeps the order of numbers, so the four operations need no slack. The library's
//! functions get a little.

use std::sync::Arc;

use broadhead_engine::scalar::Value;
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::DFSchema;
use datafusion::common::config::ConfigOptions;
use datafusion::logical_expr::{BinaryExpr, Case, Expr, ExprSchemable, Operator};

use super::bounds::{Bounds, is_count_of_time, number};
use crate::expressions::{evaluate_constant_under, is_constant};

const LIBRARY_ERROR: f64 = 1e-12;
const SECONDS_A_DAY: f64 = 86_400.0;
const SECONDS_A_YEAR: f64 = 365.2425 * SECONDS_A_DAY;

/// Takes the bounds of each column of the schema.
pub(super) type Formula = Box<dyn Fn(&[Option<Bounds>]) -> Option<Bounds>>;

pub(super) struct Compiler<'a> {
    pub schema: &'a DFSchema,
    pub options: &'a Arc<ConfigOptions>,
}

impl Compiler<'_> {
    /// None if nothing can ever be said of `expr`. Its types must have been coerced.
    pub fn formula(&self, expr: &Expr) -> Option<Formula> {
        let data_type = self.type_of(expr)?;
        let exact: Formula = match expr {
            _ if is_constant(expr) => {
                let value =
                    Value::all_of(&evaluate_constant_under(expr, self.options).ok()?.to_array().ok()?)?.pop()?;
                let bounds = value
                    .map_or(Bounds::around([0.0], true), |value| Bounds::around([number(&value, &data_type)?], false));
                Box::new(move |_| bounds)
            }
            Expr::Column(column) => {
                let place = self.schema.maybe_index_of_column(column)?;
                Box::new(move |columns| columns[place])
            }
            Expr::Alias(alias) => self.formula(&alias.expr)?,
            Expr::Negative(inner) => self.unary(inner, |own| own.map(|value| -value))?,
            Expr::Cast(cast) => self.cast(&cast.expr, &data_type)?,
            Expr::BinaryExpr(binary) => self.arithmetic(binary, &data_type)?,
            Expr::Case(case) => self.case(case)?,
            Expr::ScalarFunction(call) if !matches!(data_type, DataType::Decimal128(..)) => {
                self.call(call.name(), &call.args)?
            }
            _ => return None,
        };
        Some(Box::new(move |columns| exact(columns)?.as_type(&data_type)))
    }

    fn type_of(&self, expr: &Expr) -> Option<DataType> {
        expr.get_type(self.schema).ok()
    }

    fn unary(&self, argument: &Expr, step: impl Fn(Bounds) -> Option<Bounds> + 'static) -> Option<Formula> {
        let argument = self.formula(argument)?;
        Some(Box::new(move |columns| step(argument(columns)?)))
    }

    /// Combines the `arguments` from the left.
    fn fold<'e>(
        &self,
        arguments: impl IntoIterator<Item = &'e Expr>,
        step: fn(Bounds, Bounds) -> Option<Bounds>,
    ) -> Option<Formula> {
        fold(arguments.into_iter().map(|argument| self.formula(argument)).collect::<Option<_>>()?, step)
    }

    fn arithmetic(&self, BinaryExpr { left, op, right }: &BinaryExpr, result: &DataType) -> Option<Formula> {
        let (own, other) = (self.type_of(left)?, self.type_of(right)?);
        let is_plain = own == *result && (result.is_integer() || result.is_floating());
        let is_elapsed_time = match (&own, result) {
            (DataType::Timestamp(unit, _), DataType::Duration(same)) => unit == same,
            (own, result) => *own == DataType::Date32 && result.is_integer(),
        };
        (own == other && (is_plain || (is_elapsed_time && *op == Operator::Minus))).then_some(())?;
        let step: fn(Bounds, Bounds) -> Option<Bounds> = match op {
            Operator::Plus => |a, b| a.corners(b, |a, b| a + b),
            Operator::Minus => |a, b| a.corners(b, |a, b| a - b),
            Operator::Multiply => |a, b| a.corners(b, |a, b| a * b),
            Operator::Divide => |a, b| a.corners(b, |a, b| a / b).filter(|_| !b.holds_zero()),
            Operator::Modulo => |a, b| {
                let size = b.least.abs().max(b.most.abs());
                let ends = [a.least.clamp(-size, 0.0), a.most.clamp(0.0, size)];
                Bounds::around(ends, a.may_be_null || b.may_be_null).filter(|_| !b.holds_zero())
            },
            _ => return None,
        };
        self.fold([left.as_ref(), right.as_ref()], step)
    }

    fn cast(&self, inner: &Expr, to: &DataType) -> Option<Formula> {
        let from = self.type_of(inner)?;
        match (ticks_a_second(&from), ticks_a_second(to)) {
            // A day covers a change of time zone, and the rounding to a date.
            (Some(old), Some(new)) if !matches!(from, DataType::Duration(_)) => self.unary(inner, move |own| {
                slack(own.map(|ticks| ticks / old)?, 2.0 * SECONDS_A_DAY)?.map(|time| time * new)
            }),
            _ => self.formula(inner).filter(|_| to.is_integer() || to.is_floating()),
        }
    }

    /// Whatever the conditions, the value is that of some branch. `coalesce` arrives in this form.
    fn case(&self, case: &Case) -> Option<Formula> {
        let branch = |(condition, value): &(Box<Expr>, Box<Expr>)| {
            let is_guarded = matches!(condition.as_ref(), Expr::IsNotNull(tested) if uncast(tested) == uncast(value));
            let may_be_null = !is_guarded || case.expr.is_some();
            self.unary(value, move |own| Some(Bounds { may_be_null: own.may_be_null && may_be_null, ..own }))
        };
        let last = case
            .else_expr
            .as_ref()
            .map_or(Some(Box::new(|_: &[_]| Bounds::around([0.0], true)) as Formula), |last| self.formula(last));
        fold(case.when_then_expr.iter().map(branch).chain([last]).collect::<Option<_>>()?, |a, b| Some(a.union(b)))
    }

    fn call(&self, name: &str, arguments: &[Expr]) -> Option<Formula> {
        match (name, arguments) {
            ("abs", [only]) => self.unary(only, |own| {
                let ends = own.map(f64::abs)?;
                Some(Bounds { least: if own.holds_zero() { 0.0 } else { ends.least }, ..ends })
            }),
            ("power", [_, _]) => self.fold(arguments, |base, exponent| {
                let is_defined = base.least > 0.0 || (base.least == 0.0 && exponent.least > 0.0);
                base.corners(exponent, f64::powf).filter(|_| is_defined)?.loosened(LIBRARY_ERROR)
            }),
            ("log", [_, _]) => self.fold(arguments, |base, own| {
                base.corners(own, |base, own| own.log(base)).filter(|_| base.least > 1.0)?.loosened(1e-6)
            }),
            ("coalesce" | "nvl", _) => self.fold(arguments, |a, b| Some(skipping_nulls(a, b, a))),
            ("greatest", _) => self.fold(arguments, |a, b| Some(skipping_nulls(a, b, a.corners(b, f64::max)?))),
            ("least", _) => self.fold(arguments, |a, b| Some(skipping_nulls(a, b, a.corners(b, f64::min)?))),
            ("to_unixtime", [time]) => self.seconds(time, Some),
            ("date_part", [part, time]) => match part.as_literal()?.try_as_str()??.to_ascii_lowercase().as_str() {
                "epoch" => self.seconds(time, Some),
                // The calendar is never more than a few days from its mean.
                "year" if !matches!(self.type_of(time)?, DataType::Duration(_)) => self.seconds(time, |seconds| {
                    slack(seconds, 4.0 * SECONDS_A_DAY)?.map(|seconds| (1970.0 + seconds / SECONDS_A_YEAR).floor())
                }),
                _ => None,
            },
            (_, [only]) => {
                let function = rising_function(name)?;
                self.unary(only, move |own| own.map(function)?.loosened(LIBRARY_ERROR))
            }
            _ => None,
        }
    }

    /// A function of the seconds since 1970, or of those that have elapsed.
    fn seconds(&self, time: &Expr, step: fn(Bounds) -> Option<Bounds>) -> Option<Formula> {
        let data_type = self.type_of(time)?;
        let ticks = ticks_a_second(&data_type)?;
        // A time without a zone may be read in the session's.
        let is_zoned = matches!(data_type, DataType::Duration(_)) || self.options.execution.time_zone.is_none();
        let margin = if is_zoned { 1.0 } else { SECONDS_A_DAY };
        self.unary(time, move |own| step(slack(own.map(|count| count / ticks)?, margin)?))
    }
}

fn fold(parts: Vec<Formula>, step: fn(Bounds, Bounds) -> Option<Bounds>) -> Option<Formula> {
    parts.into_iter().reduce(|left, right| Box::new(move |columns| step(left(columns)?, right(columns)?)))
}

/// For a function that gives `both` unless one argument is NULL, and then the other.
fn skipping_nulls(a: Bounds, b: Bounds, both: Bounds) -> Bounds {
    let alone = [(a, b), (b, a)].into_iter().filter(|(_, other)| other.may_be_null).map(|(own, _)| own);
    Bounds { may_be_null: a.may_be_null && b.may_be_null, ..alone.fold(both, Bounds::union) }
}

fn slack(own: Bounds, margin: f64) -> Option<Bounds> {
    Bounds::around([own.least - margin, own.most + margin], own.may_be_null)
}

/// Outside its domain each of these gives NaN or an infinity at one end, and so no bounds.
fn rising_function(name: &str) -> Option<fn(f64) -> f64> {
    Some(match name {
        "ln" => f64::ln,
        "log" | "log10" => f64::log10,
        "log2" => f64::log2,
        "sqrt" => f64::sqrt,
        "cbrt" => f64::cbrt,
        "exp" => f64::exp,
        "tanh" => f64::tanh,
        "atan" => f64::atan,
        "floor" => f64::floor,
        "ceil" => f64::ceil,
        "round" => f64::round,
        _ => return None,
    })
}

fn ticks_a_second(data_type: &DataType) -> Option<f64> {
    is_count_of_time(data_type).then(|| match data_type {
        DataType::Timestamp(unit, _) | DataType::Duration(unit) => match unit {
            TimeUnit::Second => 1.0,
            TimeUnit::Millisecond => 1e3,
            TimeUnit::Microsecond => 1e6,
            TimeUnit::Nanosecond => 1e9,
        },
        DataType::Date32 => 1.0 / SECONDS_A_DAY,
        _ => 1e3,
    })
}

fn uncast(expr: &Expr) -> &Expr {
    if let Expr::Cast(cast) = expr { uncast(&cast.expr) } else { expr }
}
