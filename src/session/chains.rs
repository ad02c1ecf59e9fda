//! Regroups the long chains of `OR`, `AND` and `UNION` that query builders write, so that their trees are shallow.

use broadhead_engine::Result;
use broadhead_engine::limits::Limit;
use datafusion::sql::sqlparser::ast::helpers::attached_token::AttachedToken;
use datafusion::sql::sqlparser::ast::{BinaryOperator, CaseWhen, Expr, SetExpr, SetOperator, SetQuantifier, Value};

const CONNECTIVES: Limit = Limit { what: "ORs or ANDs in one chain", most: 4096 };
const UNIONS: Limit = Limit { what: "UNIONs in one chain", most: 1000 };
/// Each takes about twice the stack of an operator in an expression.
const SET_OPERATIONS: Limit = Limit { what: "levels of EXCEPT, INTERSECT and unlike UNIONs", most: 64 };

/// The terms that stay one chain. Two levels of such groups hold the longest chain.
const GROUP: usize = 32;
/// Shorter chains stay as they are written.
const LONG_UNION: usize = 48;

/// Regroups `expr` if it is a chain of `OR` or of `AND` with more than `room` operators.
pub(super) fn regroup_condition(expr: &mut Expr, room: usize) -> Result<()> {
    let Expr::BinaryOp { op: op @ (BinaryOperator::And | BinaryOperator::Or), .. } = &*expr else { return Ok(()) };
    let op = op.clone();
    let links = std::iter::successors(Some(&*expr), |link| match link {
        Expr::BinaryOp { left, op: own, .. } if *own == op => Some(left.as_ref()),
        _ => None,
    });
    let operators = links.count() - 1;
    CONNECTIVES.check(operators)?;
    if operators <= room.max(GROUP) {
        return Ok(());
    }
    let (mut rest, mut terms) = (std::mem::replace(expr, Expr::value(Value::Null)), Vec::new());
    let first = loop {
        match rest {
            Expr::BinaryOp { left, op: own, right } if own == op => {
                terms.push(*right);
                rest = *left;
            }
            first => break first,
        }
    };
    terms.push(first);
    terms.reverse();
    *expr = as_list(&terms, &op).unwrap_or_else(|| in_groups(terms, &op));
    Ok(())
}

/// `x = 1 OR x = 2` as `x IN (1, 2)`, and `x <> 1 AND x <> 2` as `x NOT IN (1, 2)`.
fn as_list(terms: &[Expr], op: &BinaryOperator) -> Option<Expr> {
    let negated = *op == BinaryOperator::And;
    let test = if negated { BinaryOperator::NotEq } else { BinaryOperator::Eq };
    let (mut first, mut list) = (None, Vec::new());
    for mut term in terms {
        while let Expr::Nested(inner) = term {
            term = inner;
        }
        let Expr::BinaryOp { left, op, right } = term else { return None };
        let (Expr::Identifier(_) | Expr::CompoundIdentifier(_), Expr::Value(item)) = (left.as_ref(), right.as_ref())
        else {
            return None;
        };
        // The items of a list are brought to one type, which must not change any comparison.
        let is_whole = matches!(&item.value, Value::Number(digits, _) if digits.parse::<i64>().is_ok());
        let shape = (left, std::mem::discriminant(&item.value), is_whole);
        if *op != test || *first.get_or_insert(shape) != shape {
            return None;
        }
        list.push(right.as_ref().clone());
    }
    Some(Expr::InList { expr: first?.0.clone(), list, negated })
}

fn in_groups(mut terms: Vec<Expr>, op: &BinaryOperator) -> Expr {
    let link = |left, right| Expr::BinaryOp { left: Box::new(left), op: op.clone(), right: Box::new(right) };
    while terms.len() > GROUP {
        let mut rest = terms.into_iter();
        terms = std::iter::from_fn(|| balanced(rest.by_ref().take(GROUP).collect(), link).map(opaque)).collect();
    }
    balanced(terms, link).unwrap_or(Expr::value(Value::Null))
}

/// Brackets would not do: the optimizer takes a balanced tree apart, and builds a chain again.
fn opaque(test: Expr) -> Expr {
    let truth = |truth| Expr::value(Value::Boolean(truth));
    Expr::Case {
        case_token: AttachedToken::empty(),
        end_token: AttachedToken::empty(),
        operand: Some(Box::new(test)),
        conditions: [true, false].map(|value| CaseWhen { condition: truth(value), result: truth(value) }).into(),
        else_result: None,
    }
}

fn balanced<T>(mut items: Vec<T>, link: impl Fn(T, T) -> T) -> Option<T> {
    while items.len() > 1 {
        let mut rest = items.into_iter();
        let pair = || rest.next().into_iter().chain(rest.next()).reduce(&link);
        items = std::iter::from_fn(pair).collect();
    }
    items.pop()
}

/// Regroups the long chains of one kind of `UNION` in `body`, and gives the number of queries that it combines.
pub(super) fn regroup_unions(body: &mut SetExpr, depth: usize) -> Result<usize> {
    SET_OPERATIONS.check(depth)?;
    if let SetExpr::SetOperation { op: SetOperator::Union, set_quantifier, .. } = *body
        && matches!(set_quantifier, SetQuantifier::All | SetQuantifier::Distinct | SetQuantifier::None)
    {
        regroup_union(body, set_quantifier)?;
    }
    match body {
        SetExpr::SetOperation { left, right, .. } => {
            Ok(regroup_unions(left, depth + 1)? + regroup_unions(right, depth + 1)?)
        }
        _ => Ok(1),
    }
}

fn regroup_union(body: &mut SetExpr, kind: SetQuantifier) -> Result<()> {
    let links = std::iter::successors(Some(&*body), |link| match link {
        SetExpr::SetOperation { op: SetOperator::Union, set_quantifier, left, .. } if *set_quantifier == kind => {
            Some(left.as_ref())
        }
        _ => None,
    });
    let operators = links.count() - 1;
    UNIONS.check(operators)?;
    if operators <= LONG_UNION {
        return Ok(());
    }
    let mut arms = Vec::new();
    for _ in 0..operators {
        if let SetExpr::SetOperation { left, right, .. } = std::mem::replace(body, nothing()) {
            arms.push(right);
            *body = *left;
        }
    }
    arms.push(Box::new(std::mem::replace(body, nothing())));
    arms.reverse();
    let link =
        |left, right| Box::new(SetExpr::SetOperation { op: SetOperator::Union, set_quantifier: kind, left, right });
    *body = balanced(arms, link).map_or_else(nothing, |tree| *tree);
    Ok(())
}

fn nothing() -> SetExpr {
    SetExpr::Table(Box::new(datafusion::sql::sqlparser::ast::Table { table_name: None, schema_name: None }))
}
