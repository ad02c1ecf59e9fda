//! Refuses a short statement that planning would make huge, which nothing could then stop.
//!
//! DataFusion rewrites `x BETWEEN a AND b` and `coalesce(x, y)` into forms that hold `x` twice, and pastes a `WITH` in
//! wherever it is named. Nested, each of them doubles the work.

use std::collections::HashMap;
use std::ops::ControlFlow;

use broadhead_engine::limits::Limit;
use datafusion::sql::sqlparser::ast::{
    Expr, FunctionArg, FunctionArgExpr, FunctionArguments, ObjectName, Query, visit_relations,
};

const COPIES: Limit =
    Limit { what: "copies of one expression that nested BETWEEN and coalesce would make", most: 4096 };
const PASTED_TABLES: Limit = Limit { what: "tables in a WITH, once those before it are filled in", most: 16_384 };

/// Functions that test each argument but the last for NULL, and then evaluate it again.
const NULL_TESTS: [&str; 3] = ["coalesce", "nvl", "ifnull"];

/// Follows a walk through a statement.
#[derive(Default)]
pub(super) struct Copies {
    /// For each expression that has been entered: how often it will occur, and the addresses of the parts that it doubles.
    path: Vec<(usize, Vec<usize>)>,
    /// The tables that each `WITH` stands for.
    tables: HashMap<String, usize>,
}

impl Copies {
    pub fn enter(&mut self, expression: &Expr) -> broadhead_engine::Result<()> {
        let is_doubled = |doubled: &[usize]| doubled.binary_search(&address(expression)).is_ok();
        let copies = self.path.last().map_or(1, |(copies, doubled)| copies << usize::from(is_doubled(doubled)));
        self.path.push((copies, doubled_parts(expression)));
        COPIES.check(copies)
    }

    pub fn leave(&mut self) {
        self.path.pop();
    }

    pub fn count_tables(&mut self, query: &Query) -> broadhead_engine::Result<()> {
        for named in query.with.iter().flat_map(|with| &with.cte_tables) {
            let mut count = 0usize;
            let _: ControlFlow<()> = visit_relations(&named.query, |table| {
                count =
                    count.saturating_add(last_part(table).and_then(|name| self.tables.get(&name)).map_or(1, |n| *n));
                ControlFlow::Continue(())
            });
            PASTED_TABLES.check(count)?;
            self.tables.insert(named.alias.name.value.to_lowercase(), count.max(1));
        }
        Ok(())
    }
}

fn address(expression: &Expr) -> usize {
    std::ptr::from_ref(expression).addr()
}

fn last_part(name: &ObjectName) -> Option<String> {
    Some(name.0.last()?.as_ident()?.value.to_lowercase())
}

/// Their addresses, ascending.
fn doubled_parts(expression: &Expr) -> Vec<usize> {
    let part = |argument: &FunctionArg| match argument {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(part)) => Some(address(part)),
        _ => None,
    };
    match expression {
        Expr::Between { expr, .. } => vec![address(expr)],
        Expr::Function(call)
            if let FunctionArguments::List(list) = &call.args
                && let Some((_, tested)) = list.args.split_last()
                && last_part(&call.name).is_some_and(|name| NULL_TESTS.contains(&name.as_str())) =>
        {
            tested.iter().filter_map(part).collect()
        }
        _ => Vec::new(),
    }
}
