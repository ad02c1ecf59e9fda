//! Topical shards, and the choice of those worth searching.
