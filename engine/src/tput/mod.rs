//! Exact top-k over lists on different nodes.
