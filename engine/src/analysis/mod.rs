//! Analyzers: from text to terms and their positions.
