//! The `broadhead` command.

fn main() {}
