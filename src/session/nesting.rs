//! Refuses SQL so deep that working on it would overflow the stack, which would end the process.
//!
//! The parser limits its own recursion, but builds `a + b + c + ...` and `... UNION ...` in a loop, to any depth, and
//! even dropping such a tree recurses. So depth is bounded three times: roughly on the tokens, before a tree exists;
//! exactly on the syntax tree; and on the plan, where views and common table expressions have been pasted in.

use std::ops::ControlFlow;

use broadhead_engine::limits::Limit;
use broadhead_udfs::OrSql;
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::parser::{CopyToSource, Statement};
use datafusion::sql::sqlparser::ast::{Expr, TableFactor, Visit, Visitor};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

/// An unoptimised build takes over 10 KB of stack a level, and a thread usually has 2 MB.
const EXPRESSION_DEPTH: Limit =
    Limit { what: "levels of nesting in the statement (an operator in a chain is one, a UNION two)", most: 128 };
const TABLES: Limit = Limit { what: "tables in the statement", most: 256 };
const PLAN_DEPTH: Limit = Limit { what: "levels of nesting in the statement's plan", most: 256 };
const PLAN_STEPS: Limit = Limit { what: "steps in the statement's plan", most: 16_384 };

/// The tokens that one level of an expression may take without being refused early.
const TOKENS_PER_LEVEL: usize = 8;
/// What a bracket, or a word that nests as one does, counts for: 64 of them reach the limit.
const BRACKET: usize = 16;

const SET_OPERATORS: [Keyword; 4] = [Keyword::UNION, Keyword::EXCEPT, Keyword::INTERSECT, Keyword::MINUS];

/// The text between a pair of brackets, so far.
#[derive(Default)]
struct Group {
    /// Operators since the last comma.
    chain: usize,
    /// Words that nest across commas, such as `UNION`.
    lasting: usize,
    /// The deepest group inside, since the last comma.
    inner: usize,
    /// The deepest item before the last comma.
    earlier: usize,
}

impl Group {
    fn depth(&self) -> usize {
        self.lasting + self.earlier.max(self.chain + self.inner)
    }

    fn end_item(&mut self) {
        *self = Self { earlier: self.depth() - self.lasting, lasting: self.lasting, ..Self::default() };
    }

    fn add(&mut self, token: &Token) {
        match token {
            Token::Comma => self.end_item(),
            Token::Word(word) => match word.keyword {
                keyword if SET_OPERATORS.contains(&keyword) => self.lasting += BRACKET,
                Keyword::EXPLAIN | Keyword::PREPARE => self.lasting += BRACKET,
                Keyword::NoKeyword | Keyword::WHEN | Keyword::THEN => {}
                _ => self.chain += 1,
            },
            Token::LBracket => self.chain += BRACKET,
            Token::Whitespace(_) | Token::Number(..) | Token::SingleQuotedString(_) | Token::Placeholder(_) => {}
            _ => self.chain += 1,
        }
    }
}

/// Bounds the depth of the tree that `tokens` would make.
pub(super) fn check_tokens(tokens: &[TokenWithSpan]) -> Result<()> {
    let (mut group, mut outer) = (Group::default(), Vec::new());
    let mut previous = Keyword::NoKeyword;
    for token in tokens.iter().map(|token| &token.token).filter(|token| !matches!(token, Token::Whitespace(_))) {
        let keyword = if let Token::Word(word) = token { word.keyword } else { Keyword::NoKeyword };
        // `UNION` alone may be a column's name in the middle of an expression. With the next word, it starts a query.
        if SET_OPERATORS.contains(&previous) && matches!(keyword, Keyword::SELECT | Keyword::ALL | Keyword::DISTINCT) {
            group.end_item();
        }
        group.add(token);
        match token {
            Token::LParen | Token::LBracket | Token::LBrace => outer.push(std::mem::take(&mut group)),
            Token::RParen | Token::RBracket | Token::RBrace => {
                if let Some(around) = outer.pop() {
                    group = Group { inner: around.inner.max(group.depth()), ..around };
                }
            }
            Token::Lt if matches!(previous, Keyword::ARRAY | Keyword::STRUCT) => group.lasting += BRACKET,
            _ => {}
        }
        previous = keyword;
        EXPRESSION_DEPTH.check((group.depth() + outer.len() * BRACKET) / TOKENS_PER_LEVEL).or_sql()?;
    }
    Ok(())
}

/// Bounds the depth of a statement's expressions, and the number of its tables.
pub(super) fn check_statement(statement: &Statement) -> Result<()> {
    let mut measure = Measure { depth: 0, tables: 0 };
    let outcome = match statement {
        Statement::Statement(inner) => inner.visit(&mut measure),
        Statement::Explain(explain) => return check_statement(&explain.statement),
        Statement::CopyTo(copy) => match &copy.source {
            CopyToSource::Query(query) => query.visit(&mut measure),
            CopyToSource::Relation(_) => return Ok(()),
        },
        Statement::CreateExternalTable(create) => create.columns.visit(&mut measure),
        Statement::Reset(_) => return Ok(()),
    };
    outcome.break_value().map_or(Ok(()), |error| Err(error).or_sql())
}

struct Measure {
    depth: usize,
    tables: usize,
}

fn count(counter: &mut usize, limit: Limit) -> ControlFlow<broadhead_engine::Error> {
    *counter += 1;
    limit.check(*counter).err().map_or(ControlFlow::Continue(()), ControlFlow::Break)
}

impl Visitor for Measure {
    type Break = broadhead_engine::Error;

    fn pre_visit_expr(&mut self, _expression: &Expr) -> ControlFlow<Self::Break> {
        count(&mut self.depth, EXPRESSION_DEPTH)
    }

    fn post_visit_expr(&mut self, _expression: &Expr) -> ControlFlow<Self::Break> {
        self.depth -= 1;
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, _table: &TableFactor) -> ControlFlow<Self::Break> {
        count(&mut self.tables, TABLES)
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
