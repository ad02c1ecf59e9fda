//! From a statement's text to its syntax tree.

use broadhead_engine::limits::Limit;
use broadhead_udfs::OrSql;
use datafusion::common::config::ConfigOptions;
use datafusion::common::{Result, plan_datafusion_err, plan_err};
use datafusion::sql::parser::{DFParserBuilder, Statement};
use datafusion::sql::sqlparser::ast::{self, CreateTableOptions, SqlOption};
use datafusion::sql::sqlparser::dialect::{Dialect, dialect_from_str};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::ParserError;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};

use super::nesting;

/// About what a token takes by the time it is part of a syntax tree, a copy of that, and a plan.
const TOKEN_BYTES: usize = 700;
pub(crate) const STATEMENT_BYTES: Limit = Limit { what: "bytes in the statement", most: 16 << 20 };
const PARAMETERS: Limit = Limit { what: "parameters in the statement", most: 65_535 };

/// One statement, with the parts of `CREATE TABLE` that DataFusion refuses set aside.
#[derive(Clone)]
pub(super) struct Parsed {
    pub(super) statement: Statement,
    /// The highest `$n`.
    pub(super) parameter_count: usize,
    /// The parameters given as `shards` or `min_match`, from 0. Those take a number or a word, so the plan has no type for them.
    pub(super) counts_or_words: Vec<usize>,
    /// What `WITH (...)` held.
    pub(super) table_options: Vec<(String, String)>,
    pub(super) temporary: bool,
    /// The columns declared `NOT NULL`, by position.
    pub(super) required_columns: Vec<usize>,
}

impl Parsed {
    pub(super) fn new(sql: &str, config: &ConfigOptions) -> Result<Self> {
        STATEMENT_BYTES.check(sql.len()).or_sql()?;
        // A long string is one token, and other text is about one for every two bytes.
        let unquoted: usize = sql.split('\'').step_by(2).map(str::len).sum();
        drop(crate::job::admit(unquoted * size_of::<TokenWithSpan>())?);
        let mut tokens =
            Tokenizer::new(dialect(config)?.as_ref(), sql).tokenize_with_location().map_err(ParserError::from)?;
        let chain = nesting::check_tokens(&tokens)?;
        let words = tokens.iter().filter(|token| !matches!(token.token, Token::Whitespace(_))).count();
        let _promise = crate::job::admit(words * TOKEN_BYTES)?;
        let parameter_count = number_parameters(&mut tokens)?;
        free_analyze(&mut tokens);
        let counts_or_words = counts_or_words(&tokens);
        let statement = nesting::with_stack_for(chain, || one_statement(tokens, config))?;
        let mut parsed = Self {
            statement,
            parameter_count,
            counts_or_words,
            table_options: Vec::new(),
            temporary: false,
            required_columns: Vec::new(),
        };
        parsed.set_table_clauses_aside()?;
        Ok(parsed)
    }

    fn set_table_clauses_aside(&mut self) -> Result<()> {
        let Statement::Statement(statement) = &mut self.statement else { return Ok(()) };
        let ast::Statement::CreateTable(create) = statement.as_mut() else { return Ok(()) };
        self.temporary = std::mem::take(&mut create.temporary);
        if let CreateTableOptions::With(options) | CreateTableOptions::Options(options) = &create.table_options {
            if self.temporary {
                return plan_err!("a temporary table is held in memory without an index, so it takes no options");
            }
            self.table_options = options.iter().map(option_pair).collect::<Result<_>>()?;
            create.table_options = CreateTableOptions::None;
        }
        let is_required =
            |column: &ast::ColumnDef| column.options.iter().any(|given| given.option == ast::ColumnOption::NotNull);
        self.required_columns = (0..create.columns.len()).filter(|&at| is_required(&create.columns[at])).collect();
        Ok(())
    }
}

fn dialect(config: &ConfigOptions) -> Result<Box<dyn Dialect>> {
    let name = config.sql_parser.dialect;
    dialect_from_str(name).ok_or_else(|| plan_datafusion_err!("unknown SQL dialect {name}"))
}

/// A tree that this gives is shallow enough for any stack.
fn one_statement(tokens: Vec<TokenWithSpan>, config: &ConfigOptions) -> Result<Statement> {
    let dialect = dialect(config)?;
    let parser = DFParserBuilder::new(tokens).with_dialect(dialect.as_ref());
    let mut statements =
        parser.with_recursion_limit(config.sql_parser.recursion_limit.get()).build()?.parse_statements()?;
    let (Some(mut statement), true) = (statements.pop_front(), statements.is_empty()) else {
        return plan_err!("give exactly one statement at a time");
    };
    nesting::flatten_and_check(&mut statement)?;
    Ok(statement)
}

fn counts_or_words(tokens: &[TokenWithSpan]) -> Vec<usize> {
    let significant: Vec<&Token> =
        tokens.iter().map(|token| &token.token).filter(|token| !matches!(token, Token::Whitespace(_))).collect();
    let index = |three: &[&Token]| match three {
        [Token::Word(name), Token::RArrow, Token::Placeholder(id)]
            if ["shards", "min_match"].contains(&name.value.to_lowercase().as_str()) =>
        {
            id.get(1..)?.parse::<usize>().ok()?.checked_sub(1)
        }
        _ => None,
    };
    significant.windows(3).filter_map(index).collect()
}

pub(super) fn option_pair(option: &SqlOption) -> Result<(String, String)> {
    let SqlOption::KeyValue { key, value } = option else {
        return plan_err!("write a table option as name = 'value', not as {option}");
    };
    let text = match value {
        ast::Expr::Value(literal) => literal.value.clone().into_string().unwrap_or_else(|| literal.to_string()),
        ast::Expr::Identifier(word) => word.value.clone(),
        other => other.to_string(),
    };
    Ok((key.value.clone(), text))
}

/// The parser takes `, analyze(` for a trailing comma before a keyword, and not for our function.
fn free_analyze(tokens: &mut [TokenWithSpan]) {
    let mut significant: Vec<&mut Token> = tokens
        .iter_mut()
        .map(|token| &mut token.token)
        .filter(|token| !matches!(token, Token::Whitespace(_)))
        .collect();
    for at in 2..significant.len() {
        if let [Token::Comma, Token::Word(word), Token::LParen] = &mut significant[at - 2..=at]
            && word.keyword == Keyword::ANALYZE
        {
            word.keyword = Keyword::NoKeyword;
        }
    }
}

/// Turns each `?` into the next `$n`, and gives the highest `n`.
fn number_parameters(tokens: &mut [TokenWithSpan]) -> Result<usize> {
    let (mut anonymous, mut highest) = (0, 0);
    for token in tokens {
        match &token.token {
            Token::Placeholder(name) if name == "?" => {
                anonymous += 1;
                token.token = Token::Placeholder(format!("${anonymous}"));
            }
            Token::Placeholder(name) if name.len() > 1 && name.bytes().skip(1).all(|byte| byte.is_ascii_digit()) => {
                highest = highest.max(name[1..].parse().unwrap_or(usize::MAX));
            }
            _ => {}
        }
    }
    if anonymous > 0 && highest > 0 {
        return plan_err!("write parameters as ? or as $1, $2, ..., but not both ways in one statement");
    }
    PARAMETERS.check(anonymous.max(highest)).or_sql()?;
    Ok(anonymous.max(highest))
}
