//! Refuses SQL so deep that working on it would overflow the stack, which would end the process.
//!
//! The parser limits its own recursion, but builds `a + b + c + ...` and `... UNION ...` in a loop, to any depth, and
//! even dropping such a tree recurses. So depth is bounded three times: roughly on the tokens, before a tree exists;
//! exactly on the syntax tree, once its long chains are regrouped; and on the plan, where views and common table
//! expressions have been pasted in.

use std::ops::ControlFlow;

use broadhead_engine::limits::Limit;
use broadhead_udfs::OrSql;
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::parser::{CopyToSource, Statement};
use datafusion::sql::sqlparser::ast::{Expr, Query, Select, TableFactor, VisitMut, VisitorMut};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

use super::chains;
use super::copies::Copies;

/// An unoptimised build takes over 10 KB of stack a level, and a thread usually has 2 MB.
const EXPRESSION_DEPTH: Limit =
    Limit { what: "levels of nesting in the statement (each operator of a sum or the like is one)", most: 128 };
pub(crate) const TABLES: Limit = Limit { what: "tables in the statement", most: 256 };
/// Each doubles the grouping sets, which DataFusion lists before it counts them.
const CUBE_KEYS: Limit = Limit { what: "expressions in a CUBE", most: 16 };
const PLAN_DEPTH: Limit = Limit { what: "levels of nesting in the statement's plan", most: 256 };
const PLAN_STEPS: Limit = Limit { what: "steps in the statement's plan", most: 16_384 };

const BRACKETS: Limit = Limit { what: "levels of brackets and nested types in the statement", most: 64 };
/// Room for the longest chain of `OR`, with some thirty operators in each term.
const CHAINED_TOKENS: Limit = Limit { what: "operators and keywords in one expression", most: 1 << 17 };

/// An ordinary stack can drop a tree of so many levels.
const SHORT_CHAIN: usize = 1024;
/// Several times what it takes to drop one level.
const STACK_PER_LEVEL: usize = 512;
/// The levels that are left for the terms of a chain which is not regrouped.
const TERM_DEPTH: usize = 24;
/// Each query of a `UNION` may name so many tables beyond the statement's limit.
const TABLES_PER_ARM: usize = 4;

const SET_OPERATORS: [Keyword; 4] = [Keyword::UNION, Keyword::EXCEPT, Keyword::INTERSECT, Keyword::MINUS];

/// The text between a pair of brackets, so far.
#[derive(Default)]
struct Group {
    /// Operators since the last comma.
    chain: usize,
    /// Set operators, which nest across commas.
    lasting: usize,
    /// The deepest group inside, since the last comma.
    inner: usize,
    /// The deepest item before the last comma.
    earlier: usize,
    /// Levels that the parser recurses into without a bracket and without a limit, such as `STRUCT<` and `EXPLAIN`.
    unbracketed: usize,
    /// How many `[...]` have just followed one another.
    subscripts: usize,
}

impl Group {
    fn depth(&self) -> usize {
        self.lasting + self.earlier.max(self.chain + self.inner)
    }

    fn end_item(&mut self) {
        (self.earlier, self.chain, self.inner) = (self.depth() - self.lasting, 0, 0);
    }

    fn add(&mut self, token: &Token, previous: &Token) {
        match token {
            Token::Comma => self.end_item(),
            Token::Word(word) => match word.keyword {
                keyword if SET_OPERATORS.contains(&keyword) => self.lasting += 1,
                Keyword::EXPLAIN | Keyword::PREPARE => self.unbracketed += 1,
                Keyword::NoKeyword | Keyword::WHEN | Keyword::THEN => {}
                _ => self.chain += 1,
            },
            Token::Lt if matches!(keyword_of(previous), Keyword::ARRAY | Keyword::STRUCT) => self.unbracketed += 1,
            Token::LBracket => {
                self.subscripts = if *previous == Token::RBracket { self.subscripts + 1 } else { 0 };
                self.chain += 1;
            }
            Token::Number(..) | Token::SingleQuotedString(_) | Token::Placeholder(_) => {}
            _ => self.chain += 1,
        }
    }
}

fn keyword_of(token: &Token) -> Keyword {
    if let Token::Word(word) = token { word.keyword } else { Keyword::NoKeyword }
}

/// Gives a bound on the depth of the tree that `tokens` would make, and refuses one that is too high.
pub(super) fn check_tokens(tokens: &[TokenWithSpan]) -> Result<usize> {
    let (mut group, mut outer) = (Group::default(), Vec::new());
    let (mut previous, mut deepest) = (&Token::EOF, 0);
    for token in tokens.iter().map(|token| &token.token).filter(|token| !matches!(token, Token::Whitespace(_))) {
        // `UNION` alone may be a column's name in the middle of an expression. With the next word, it starts a query.
        if SET_OPERATORS.contains(&keyword_of(previous))
            && matches!(keyword_of(token), Keyword::SELECT | Keyword::ALL | Keyword::DISTINCT)
        {
            group.end_item();
        }
        group.add(token, previous);
        match token {
            Token::LParen | Token::LBracket | Token::LBrace => outer.push(std::mem::take(&mut group)),
            Token::RParen | Token::RBracket | Token::RBrace => {
                if let Some(around) = outer.pop() {
                    group = Group { inner: around.inner.max(group.depth()), ..around };
                }
            }
            _ => {}
        }
        (previous, deepest) = (token, group.depth().max(deepest));
        BRACKETS.check(outer.len() + group.unbracketed + group.subscripts).or_sql()?;
        CHAINED_TOKENS.check(deepest).or_sql()?;
    }
    Ok(deepest)
}

/// Runs `parse` on a stack that can drop a tree `depth` deep.
pub(super) fn with_stack_for<T: Send>(depth: usize, parse: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    if depth <= SHORT_CHAIN {
        return parse();
    }
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size((8 << 20) + depth * STACK_PER_LEVEL);
        thread.spawn_scoped(scope, parse)?.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

/// Regroups a statement's long chains, and bounds the depth of its expressions and the number of its tables.
pub(super) fn flatten_and_check(statement: &mut Statement) -> Result<()> {
    let mut measure = Measure::default();
    let outcome = match statement {
        Statement::Statement(inner) => inner.visit(&mut measure),
        Statement::Explain(explain) => return flatten_and_check(&mut explain.statement),
        Statement::CopyTo(copy) => match &mut copy.source {
            CopyToSource::Query(query) => query.visit(&mut measure),
            CopyToSource::Relation(_) => return Ok(()),
        },
        Statement::CreateExternalTable(create) => {
            for key in create.order_exprs.iter_mut().flatten() {
                key.visit(&mut measure).break_value().map_or(Ok(()), Err).or_sql()?;
            }
            create.columns.visit(&mut measure)
        }
        Statement::Reset(_) => return Ok(()),
    };
    outcome.break_value().map_or(Ok(()), Err).or_sql()
}

#[derive(Default)]
struct Measure {
    depth: usize,
    tables: usize,
    arms: usize,
    copies: Copies,
}

fn flow(outcome: broadhead_engine::Result<()>) -> ControlFlow<broadhead_engine::Error> {
    outcome.err().map_or(ControlFlow::Continue(()), ControlFlow::Break)
}

impl VisitorMut for Measure {
    type Break = broadhead_engine::Error;

    fn pre_visit_expr(&mut self, expression: &mut Expr) -> ControlFlow<Self::Break> {
        if let Expr::Cube(keys) = &*expression {
            flow(CUBE_KEYS.check(keys.len()))?;
        }
        self.depth += 1;
        let room = EXPRESSION_DEPTH.most.saturating_sub(self.depth + TERM_DEPTH);
        flow(EXPRESSION_DEPTH.check(self.depth).and_then(|()| chains::regroup_condition(expression, room)))?;
        flow(self.copies.enter(expression))
    }

    fn post_visit_expr(&mut self, _expression: &mut Expr) -> ControlFlow<Self::Break> {
        self.depth -= 1;
        self.copies.leave();
        ControlFlow::Continue(())
    }

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<Self::Break> {
        flow(chains::regroup_unions(&mut query.body, 0).map(|arms| self.arms += arms - 1))
    }

    /// Only now are its long chains regrouped, so that another walk cannot overflow the stack.
    fn post_visit_query(&mut self, query: &mut Query) -> ControlFlow<Self::Break> {
        flow(self.copies.count_tables(query))
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<Self::Break> {
        flow(TABLES.check(select.from.iter().map(|table| 1 + table.joins.len()).sum()))
    }

    fn pre_visit_table_factor(&mut self, _table: &mut TableFactor) -> ControlFlow<Self::Break> {
        self.tables += 1;
        flow(TABLES.check(self.tables.saturating_sub(self.arms * TABLES_PER_ARM)))
    }
}

/// Bounds a plan's depth, and its size: each `WITH` that uses the one before it twice doubles that.
pub(super) fn check_plan(plan: &LogicalPlan) -> Result<()> {
    check_steps(plan, 1, &mut 0)
}

fn check_steps(plan: &LogicalPlan, depth: usize, steps: &mut usize) -> Result<()> {
    *steps += 1;
    PLAN_DEPTH.check(depth).and_then(|()| PLAN_STEPS.check(*steps)).or_sql()?;
    plan.apply_subqueries(|subquery| check_steps(subquery, depth + 1, steps).map(|()| TreeNodeRecursion::Continue))?;
    plan.inputs().into_iter().try_for_each(|input| check_steps(input, depth + 1, steps))
}
