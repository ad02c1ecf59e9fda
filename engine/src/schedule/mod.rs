//! Deadlines under load.
