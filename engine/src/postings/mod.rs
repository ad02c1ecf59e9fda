//! The inverted index of a segment.
