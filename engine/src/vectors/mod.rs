//! Distances between vectors, and the index that finds near ones.
//!
//! The index is an inverted file (Sivic and Zisserman, 2003): k-means deals a segment's rows into lists, and a search
//! reads the lists whose centroids are nearest. A list holds no vectors, only two codes of each row's offset from the
//! centroid, of 1 and of 4 bits a dimension. They follow RaBitQ (Gao and Long, 2024): after a random rotation, a code
//! gives an unbiased estimate of a distance, with a known error.

mod build;
mod centroids;
mod check;
mod codes;
mod distance;
mod index;
mod kmeans;
mod lanes;
mod probe;
mod rotation;
mod space;

pub(crate) use build::{Batches, Build, Source};
pub(crate) use distance::Distance;
pub(crate) use distance::{Flaw, flaw_of, length_of};
pub(crate) use index::{List, VectorIndex};
pub(crate) use probe::{Estimate, Probe, ScanRoom};
pub(crate) use space::Target;
