//! Lloyd's algorithm on a sample. It depends on nothing but the sample, however many threads run it.

use rayon::prelude::*;

use super::centroids::{CentroidsBuffer, Points};
use super::rotation::scramble;
use crate::simd::widest;
use crate::{Cancel, Result};

const ITERATIONS: usize = 8;
const POINTS_A_TASK: usize = 512;

/// Learns `count` centroids, which is a multiple of a tile.
pub(super) fn learn(sample: &Points, width: usize, count: usize, cancel: &Cancel) -> Result<CentroidsBuffer> {
    let size = sample.steps.len();
    let add = |sum: &mut [f32], point: usize| {
        let (values, step) = (&sample.values[point * width..][..width], sample.steps[point]);
        widest(
            #[inline(always)]
            || sum.iter_mut().zip(values).for_each(|(sum, &value)| *sum += f32::from(value) * step),
        );
    };
    let mut means = vec![0.0; count * width];
    means.chunks_mut(width).enumerate().for_each(|(number, mean)| add(mean, number * size / count));
    for iteration in 0..ITERATIONS {
        let centroids = CentroidsBuffer::of(&means, width);
        let tasks = sample.values.par_chunks(POINTS_A_TASK * width).zip(sample.steps.par_chunks(POINTS_A_TASK));
        let nearest = tasks.map(|(values, steps)| cancel.check().map(|()| centroids.view().nearest(values, steps)));
        let mut sizes = vec![0u32; count];
        means.fill(0.0);
        for (point, number) in nearest.collect::<Result<Vec<_>>>()?.into_iter().flatten().enumerate() {
            add(&mut means[usize::from(number) * width..][..width], point);
            sizes[usize::from(number)] += 1;
        }
        for (number, (mean, members)) in means.chunks_mut(width).zip(sizes).enumerate() {
            match members {
                // A random point most likely lies in a large cluster, which it then splits.
                0 => add(mean, scramble((iteration * count + number) as u64) as usize % size),
                _ => mean.iter_mut().for_each(|sum| *sum /= members as f32),
            }
        }
    }
    Ok(CentroidsBuffer::of(&means, width))
}
