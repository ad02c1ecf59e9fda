//! A comparison of a column with constants, as the set of the column's values that pass.

use broadhead_engine::scalar::{Value, ValueSet, is_ordered, item_type};
use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::logical_expr::expr::{InList, ScalarFunction};
use datafusion::logical_expr::{BinaryExpr, Expr, Like, Operator};

use super::condition::ConditionContext;
use crate::expressions::{evaluate_constant_under, is_constant};
use crate::stored_column::{stored_column, undictionary, whole_numbers};

/// The rows whose value in `column` is one of `values`; for a list, those with such an item.
#[derive(Clone, Debug)]
pub(super) struct Comparison {
    pub column: usize,
    pub values: ValueSet,
    /// If not, these are more values than pass.
    pub is_exact: bool,
}

impl Comparison {
    /// The rows for which `expr` is `truth`, and not NULL.
    pub fn of(expr: &Expr, truth: bool, context: &ConditionContext) -> Option<Self> {
        match expr {
            Expr::Column(_) => {
                let column = Operand::of(expr, context).filter(|own| *own.data_type == DataType::Boolean)?.column;
                Some(Self { column, values: ValueSet::of([Value::Number(truth.into())]), is_exact: true })
            }
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
                let (column, op, value) =
                    if is_constant(left) { (right, op.swap()?, left) } else { (left, *op, right) };
                Operand::of(column, context)?.compared(if truth { op } else { op.negate()? }, value)
            }
            Expr::InList(InList { expr, list, negated }) => Operand::of(expr, context)?.among(list, *negated != truth),
            Expr::Like(like) if like.negated != truth && !like.case_insensitive => Self::like(like, context),
            Expr::ScalarFunction(call) if truth => Self::has_item(call, context),
            _ => None,
        }
    }

    /// The strings that start as the pattern does.
    fn like(like: &Like, context: &ConditionContext) -> Option<Self> {
        let operand = Operand::of(&like.expr, context).filter(|_| like.escape_char.is_none())?;
        let [Some(Value::Bytes(pattern))] = &operand.values(&constant(&like.pattern, context)?)?[..] else {
            return None;
        };
        let (prefix, rest) = pattern.split_at(pattern.iter().take_while(|byte| !b"%_\\".contains(byte)).count());
        let values = ValueSet::new([Value::Bytes(prefix.to_vec())..Value::after_prefix(prefix)]);
        (!prefix.is_empty()).then_some(Self { column: operand.column, values, is_exact: rest == b"%" })
    }

    fn has_item(call: &ScalarFunction, context: &ConditionContext) -> Option<Self> {
        let (name @ ("array_has" | "array_has_any"), [list, wanted]) = (call.name(), call.args.as_slice()) else {
            return None;
        };
        let list = Operand::of(list, context)?;
        let items = Operand { data_type: item_type(list.data_type).filter(|item| !item.is_floating())?, ..list };
        let mut wanted = constant(wanted, context)?;
        if name == "array_has_any" {
            wanted = cast(&wanted, &DataType::new_list(item_type(wanted.data_type())?.clone(), true)).ok()?;
            wanted = wanted.as_list_opt::<i32>().filter(|lists| lists.is_valid(0))?.value(0);
        }
        let values = ValueSet::of(items.values(&wanted)?.into_iter().collect::<Option<Vec<_>>>()?);
        Some(Self { column: items.column, values, is_exact: true })
    }
}

/// A stored column, perhaps under casts that change no value.
struct Operand<'a> {
    column: usize,
    data_type: &'a DataType,
    context: &'a ConditionContext,
}

impl<'a> Operand<'a> {
    fn of(expr: &Expr, context: &'a ConditionContext) -> Option<Self> {
        let column = stored_column(expr, context.table.schema())?;
        Some(Self { column, data_type: context.table.schema().field(column).data_type(), context })
    }

    fn compared(&self, op: Operator, value: &Expr) -> Option<Comparison> {
        use Operator::{Eq, Gt, GtEq, Lt, LtEq, NotEq};
        matches!(op, Eq | NotEq | Lt | LtEq | Gt | GtEq).then_some(())?;
        let Some(value) = self.values(&constant(value, self.context)?)?.pop()? else {
            return Some(Comparison { column: self.column, values: ValueSet::default(), is_exact: true });
        };
        let (before, after) = (Value::START..value.clone(), value.successor()..Value::End);
        let values = match op {
            Eq => ValueSet::of([value.clone()]),
            NotEq => ValueSet::new([before, after]),
            Lt => ValueSet::new([before]),
            LtEq => ValueSet::new([Value::START..after.start]),
            Gt => ValueSet::new([after]),
            _ => ValueSet::new([before.end..Value::End]),
        };
        self.with_doubts(values, &[value])
    }

    fn among(&self, list: &[Expr], is_in: bool) -> Option<Comparison> {
        let items = list.iter().map(|item| self.values(&constant(item, self.context)?)?.pop());
        let items = items.collect::<Option<Vec<_>>>().filter(|items| !items.is_empty())?;
        let present: Vec<Value> = items.iter().flatten().cloned().collect();
        let values = match (is_in, present.len() < items.len()) {
            (true, _) => ValueSet::of(present.iter().cloned()),
            (false, false) => ValueSet::of(present.iter().cloned()).complement(),
            (false, true) => ValueSet::default(),
        };
        self.with_doubts(values, &present)
    }

    /// Whether -0.0 equals 0.0, or one NaN another, differs from one operator to the next. Those are left to it.
    fn with_doubts(&self, mut values: ValueSet, constants: &[Value]) -> Option<Comparison> {
        let floats =
            || constants.iter().filter(|_| undictionary(self.data_type).is_floating()).filter_map(Value::to_float);
        let has_zero = floats().any(|float| float == 0.0);
        if has_zero {
            values = values.union(&ValueSet::of([-0.0, 0.0].map(Value::of_float)));
        }
        (!floats().any(f64::is_nan)).then_some(Comparison { column: self.column, values, is_exact: !has_zero })
    }

    /// `constants`, if they compare with the column's values as [`Value`]s do.
    fn values(&self, constants: &ArrayRef) -> Option<Vec<Option<Value>>> {
        let (own, other) = (undictionary(self.data_type), undictionary(constants.data_type()));
        let is_alike = own == other
            || (own.is_string() && other.is_string())
            || (own.is_floating() && *other == DataType::Float64)
            || (own.is_integer() && whole_numbers(other).is_some());
        if is_alike && is_ordered(own) { Value::all_of(constants) } else { None }
    }
}

fn constant(expr: &Expr, context: &ConditionContext) -> Option<ArrayRef> {
    is_constant(expr).then(|| evaluate_constant_under(expr, &context.options).ok()?.to_array().ok())?
}

/// The column that `condition` limits to a list of values, and their number. They may be parameters.
pub(crate) fn values_looked_up(condition: &Expr, schema: &Schema) -> Option<(usize, usize)> {
    match condition {
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) => {
            let (column, value) = if is_constant(left) { (right, left) } else { (left, right) };
            Some((stored_column(column, schema).filter(|_| is_constant(value))?, 1))
        }
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::Or, right }) => {
            let (left, right) = (values_looked_up(left, schema)?, values_looked_up(right, schema)?);
            (left.0 == right.0).then_some((left.0, left.1 + right.1))
        }
        Expr::InList(InList { expr, list, negated: false }) if list.iter().all(is_constant) => {
            Some((stored_column(expr, schema)?, list.len()))
        }
        _ => None,
    }
}
