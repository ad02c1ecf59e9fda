//! The best k rows of a search.
