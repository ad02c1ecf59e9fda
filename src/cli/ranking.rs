//! From a query's text to its best rows, without SQL: what `search` and `run` share.

use std::sync::Arc;

use broadhead_engine::Result;
use broadhead_engine::query::{MinMatch, ParseOptions, Query, Syntax};
use broadhead_engine::search::{Scope, Search};
use broadhead_engine::select::{self, ShardChoice};
use broadhead_engine::table::Snapshot;
use broadhead_engine::topk::{Algorithm, Ranking, TopK};
use clap::{Args, ValueHint};

/// Parses a count that is 1 or more.
pub(super) fn positive(text: &str) -> std::result::Result<usize, &'static str> {
    text.parse().ok().filter(|&count| count > 0).ok_or("expected a whole number, 1 or more")
}

#[derive(Args)]
#[command(next_help_heading = "Searching")]
pub(super) struct RankingFlags {
    /// plain: any of the words; query: with AND, OR, NOT, "phrases", prefix*, fuzzy~1 and column:word
    #[arg(long, value_name = "plain|query", default_value = "plain", value_hint = ValueHint::Other)]
    pub syntax: Syntax,
    /// Match only rows that hold at least this many of the words, all of them, or a share such as 75%
    #[arg(long, value_name = "N|all|N%", value_hint = ValueHint::Other)]
    min_match: Option<MinMatch>,
    /// Also match near spellings of the words, which rank lower
    #[arg(long)]
    typos: bool,
    /// Let the last word be unfinished
    #[arg(long)]
    prefix: bool,
    /// auto, maxscore, exhaustive, sparta, bmw or ta; all give the same rows and scores
    #[arg(long, value_name = "NAME", default_value = "auto", value_hint = ValueHint::Other)]
    pub algorithm: Algorithm,
    /// Threads for each query [default: chosen by the query's cost]
    #[arg(long, value_name = "N", value_parser = positive)]
    threads: Option<usize>,
    /// Search only a sharded table's best N shards, or those that Taily selects; either may miss rows
    #[arg(long, value_name = "N|taily|all", default_value = "all", value_hint = ValueHint::Other)]
    shards: ShardChoice,
}

impl RankingFlags {
    pub fn parse(&self, snapshot: &Snapshot, text: &str) -> Result<Query> {
        let Self { syntax, min_match, typos, prefix, .. } = *self;
        let options = ParseOptions { syntax, min_match, typos, prefix, ..ParseOptions::default() };
        Query::parse(text, &options, snapshot.options())
    }

    pub fn search(&self, snapshot: &Arc<Snapshot>, text: &str) -> Result<Search> {
        Search::new(Arc::clone(snapshot), &self.parse(snapshot, text)?)
    }

    pub fn top_k(&self, search: &Search, k: usize, scope: Scope) -> Result<Ranking> {
        let scope = Scope { shards: select::route(search, self.shards)?.visits, ..scope };
        search.top_k(&TopK { algorithm: self.algorithm, threads: self.threads, scope, ..TopK::new(k) })
    }
}
