//! How much larger than its columns an expression's values can be, which bounds the rows to evaluate it on at once.

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, Operator};

/// The copies of an expression's constants take at most about this many bytes in one evaluation.
const CONSTANT_BYTES: usize = 4 << 20;
/// A batch of stored values may be copied this often.
const COPIES: usize = 4;

/// What an expression copies into each row's value. Functions such as `repeat` ask for their own memory.
#[derive(Clone, Copy, Default)]
pub(crate) struct Expansion {
    constant_bytes: usize,
    columns: usize,
}

impl Expansion {
    /// Of expressions whose constants have been folded.
    pub fn of(exprs: &[Expr]) -> Self {
        let mut expansion = Self::default();
        for expr in exprs {
            expansion.add(expr);
            _ = expr.apply(|part| {
                let copies = match part {
                    Expr::ScalarFunction(call) => {
                        !matches!(call.name(), "matches" | "bm25" | "array_has" | "array_has_any")
                    }
                    Expr::BinaryExpr(operation) => operation.op == Operator::StringConcat,
                    _ => matches!(part, Expr::Case(_)),
                };
                if copies {
                    part.apply_children(|operand| {
                        expansion.add(operand);
                        Ok(TreeNodeRecursion::Continue)
                    })?;
                }
                Ok(TreeNodeRecursion::Continue)
            });
        }
        expansion
    }

    fn add(&mut self, operand: &Expr) {
        match operand {
            Expr::Literal(value, _) => self.constant_bytes += value.size().saturating_sub(size_of_val(value)),
            Expr::Cast(cast) => self.add(&cast.expr),
            _ => self.columns += usize::from(matches!(operand, Expr::Column(_))),
        }
    }

    /// How many to take of `rows` rows whose stored values make a batch.
    pub fn fit(self, rows: usize) -> usize {
        rows.div_ceil((self.columns / COPIES).max(1)).min((CONSTANT_BYTES / self.constant_bytes.max(1)).max(1))
    }
}
