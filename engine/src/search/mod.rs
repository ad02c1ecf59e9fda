//! A query bound to a snapshot.
