//! Each kernel, as this processor runs it, against its portable twin.

use rand::{Rng, SeedableRng, rngs::StdRng};

use super::*;
use crate::postings::bits::pack;
use crate::scoring::FINEST_UNIT;

fn random_bits(rng: &mut StdRng) -> WindowBits {
    let density = rng.random::<f64>();
    std::array::from_fn(|_| (0..64).fold(0, |word, _| word << 1 | u64::from(rng.random_bool(density))))
}

fn random_lengths(rng: &mut StdRng, wide: bool) -> Vec<u8> {
    let length = |_| (10f64.powf(rng.random_range(0.0..if wide { 7.0 } else { 4.0 })) as u32).to_le_bytes();
    (0..WINDOW + 64).map(length).flat_map(|bytes| bytes.into_iter().take(if wide { 4 } else { 2 })).collect()
}

#[test]
fn numbers_of_every_width_unpack_and_sum() {
    let mut rng = StdRng::seed_from_u64(1);
    for width in 0..=32u8 {
        let values: Vec<u32> = (0..136).map(|_| (rng.random::<u64>() & ((1 << width) - 1)) as u32).collect();
        let mut packed = Vec::new();
        pack(&mut packed, values.iter().copied(), width);
        packed.extend([0xff; SLACK]);
        let (mut fast, mut plain) = (vec![0; values.len()], vec![0; values.len()]);
        unpack(&packed, width, &mut fast);
        portable::unpack(&packed, width, &mut plain);
        assert_eq!((&fast, &plain), (&values, &values));
        gaps_to_rows(77, &mut fast);
        portable::gaps_to_rows(77, &mut plain);
        assert_eq!(fast, plain);
    }
}

#[test]
fn flags_expand_and_deposit_alike() {
    let mut rng = StdRng::seed_from_u64(2);
    for _ in 0..20 {
        let flags = [bytemuck::bytes_of(&random_bits(&mut rng)), &[0xff; SLACK]].concat();
        let extras: Vec<u32> = (0..WINDOW + GROUP).map(|_| rng.random_range(0..1000)).collect();
        let (mut fast, mut plain) = ([0; WINDOW], [0; WINDOW]);
        expand_tfs(&flags, &extras, &mut fast);
        portable::expand_tfs(&flags, &extras, &mut plain);
        assert_eq!(fast, plain);
        let (rows, mut fast, mut plain) = (random_bits(&mut rng), [0; _], [0; _]);
        deposit(&flags, &rows, &mut fast);
        portable::deposit(&flags, &rows, &mut plain);
        assert_eq!(fast, plain);
    }
}

#[test]
fn scores_agree_to_the_bit() {
    let mut rng = StdRng::seed_from_u64(3);
    for wide in [false, true].repeat(10) {
        let bytes = random_lengths(&mut rng, wide);
        let lengths = Lengths::new(&bytes, WINDOW as u32, wide).unwrap();
        let weight = 10f64.powf(rng.random_range(-8.0..3.0));
        let scorer = TermScorer::new(weight, FINEST_UNIT, Norm::new(1.2, 0.75, rng.random_range(1.0..500.0)));
        let rows: [u32; WINDOW] = std::array::from_fn(|_| rng.random_range(0..WINDOW as u32 + 200));
        let mut fast: [u32; WINDOW] = std::array::from_fn(|_| rng.random_range(1..50));
        let mut plain = fast;
        score(&scorer, lengths, &rows, &mut fast);
        portable::score(&scorer, lengths, &rows, &mut plain);
        assert_eq!(fast, plain);
        let (threshold, mut kept) = (fast[0], random_bits(&mut rng));
        let mut plain_kept = kept;
        keep_at_least(&fast, threshold, &mut kept);
        portable::keep_at_least(&fast, threshold, &mut plain_kept);
        assert_eq!(kept, plain_kept);
    }
}

#[test]
fn estimates_agree_within_the_error_of_the_reciprocal() {
    let mut rng = StdRng::seed_from_u64(4);
    for (terms, wide) in [(1, false), (2, true), (9, false)] {
        let bytes = random_lengths(&mut rng, wide);
        let mut planes = |_| {
            let (once, mut repeated) = (random_bits(&mut rng), random_bits(&mut rng));
            repeated.iter_mut().zip(once).for_each(|(repeated, once)| *repeated &= once);
            Planes { once, repeated, weight: u16::MAX / terms }
        };
        let input = Estimate {
            planes: &(0..terms).map(&mut planes).collect::<Vec<_>>(),
            step: 300.0,
            norm: Norm::new(1.2, 0.75, 40.0),
            lengths: Lengths::new(&bytes, WINDOW as u32, wide).unwrap(),
            scores: &std::array::from_fn(|row| row as u32 * 100),
            words: 0..WINDOW / 64,
            threshold: 4_000_000,
        };
        let [fast, plain] = [estimate, portable::estimate].map(|kernel| {
            let (mut rows, mut ceilings) = ([!0; _], [0; WINDOW]);
            kernel(&input, &mut rows, &mut ceilings);
            assert!((0..WINDOW).all(|row| (rows[row / 64] >> (row % 64) & 1 == 1) == (ceilings[row] >= 4_000_000)));
            ceilings
        });
        assert!(fast.iter().zip(plain).all(|(fast, plain)| fast.abs_diff(plain) <= plain / 2000 + 1));
    }
}
