//! Each kernel, in every form that this processor can run, against its portable twin.

use rand::{Rng, SeedableRng, rngs::StdRng};

use super::*;
use crate::bits::pack;
use crate::scoring::{FINEST_UNIT, Norm};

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
    for isa in Isa::present() {
        let mut rng = StdRng::seed_from_u64(1);
        for width in 0..=32u8 {
            let values: Vec<u32> = (0..136).map(|_| (rng.random::<u64>() & ((1 << width) - 1)) as u32).collect();
            let mut packed = Vec::new();
            pack(&mut packed, values.iter().copied(), width);
            packed.extend([0xff; SLACK]);
            let (mut fast, mut plain) = (vec![0; values.len()], vec![0; values.len()]);
            isa.unpack(&packed, width, &mut fast);
            portable::unpack(&packed, width, &mut plain);
            assert_eq!((&fast, &plain), (&values, &values));
            isa.gaps_to_rows(77, &mut fast);
            portable::gaps_to_rows(77, &mut plain);
            assert_eq!(fast, plain);
        }
    }
}

#[test]
fn flags_expand_and_deposit_alike() {
    for isa in Isa::present() {
        let mut rng = StdRng::seed_from_u64(2);
        for _ in 0..20 {
            let flags = [bytemuck::bytes_of(&random_bits(&mut rng)), &[0xff; SLACK]].concat();
            let extras: Vec<u32> = (0..WINDOW + GROUP).map(|_| rng.random_range(0..1000)).collect();
            let (mut fast, mut plain) = ([0; WINDOW], [0; WINDOW]);
            isa.expand_tfs(&flags, &extras, &mut fast);
            portable::expand_tfs(&flags, &extras, &mut plain);
            assert_eq!(fast, plain);
            let (rows, mut fast, mut plain) = (random_bits(&mut rng), [0; _], [0; _]);
            isa.deposit(&flags, &rows, &mut fast);
            portable::deposit(&flags, &rows, &mut plain);
            assert_eq!(fast, plain);
        }
    }
}

#[test]
fn scores_agree_to_the_bit() {
    for isa in Isa::present() {
        let mut rng = StdRng::seed_from_u64(3);
        for wide in [false, true].repeat(10) {
            let bytes = random_lengths(&mut rng, wide);
            let lengths = Lengths::new(&bytes, WINDOW as u32, wide).unwrap();
            let weight = 10f64.powf(rng.random_range(-8.0..3.0));
            let scorer = TermScorer::new(weight, FINEST_UNIT, Norm::new(1.2, 0.75, rng.random_range(1.0..500.0)));
            let rows: [u32; WINDOW] = std::array::from_fn(|_| rng.random_range(0..WINDOW as u32 + 200));
            let mut fast: [u32; WINDOW] = std::array::from_fn(|_| rng.random_range(1..50));
            let mut plain = fast;
            isa.score(&scorer, lengths, &rows, &mut fast);
            portable::score(&scorer, lengths, &rows, &mut plain);
            assert_eq!(fast, plain);
            let (threshold, mut kept) = (fast[0], random_bits(&mut rng));
            let mut plain_kept = kept;
            isa.keep_at_least(&fast, threshold, &mut kept);
            portable::keep_at_least(&fast, threshold, &mut plain_kept);
            assert_eq!(kept, plain_kept);
        }
    }
}

#[test]
fn rows_are_marked_and_listed() {
    let mut rng = StdRng::seed_from_u64(5);
    for (isa, round) in Isa::present().flat_map(|isa| (0..40).map(move |round| (isa, round))) {
        let sums: [u16; WINDOW] = std::array::from_fn(|_| rng.random());
        let (least, mut bits) = ([0, u16::MAX, 65_000, rng.random()][round % 4], random_bits(&mut rng));
        isa.mark_at_least(&sums, least, &mut bits);
        let expected: Vec<u32> = (8192..).zip(sums).filter(|&(_, sum)| sum >= least).map(|(row, _)| row).collect();
        let mut rows = vec![0; expected.len() + GROUP];
        let count = isa.list_rows(&bits, 8192, &mut rows);
        assert_eq!(rows[..count], expected, "{isa:?}");
    }
}

#[test]
fn the_steps_of_the_longest_query_fit_in_16_bits() {
    const TERMS: u32 = 4096;
    assert!(crate::limits::QUERY_TERMS.check(TERMS as usize + 1).is_err());
    for units in (0..16_000).map(|step| 0.01 * 1.0011f64.powi(step)).take_while(|units| units * f64::from(TERMS) < 2e9)
    {
        let (scorer, mut bitmaps) = (TermScorer::new(units, 1.0, Norm::new(0.0, 0.0, 1.0)), TfBitmaps::EMPTY);
        bitmaps.weigh(scorer.units, scorer.round(1.0), Estimate::shift_for(scorer.units * TERMS as f32));
        assert!(u32::from(bitmaps.weight.max(bitmaps.bound)) * TERMS < 1 << 16, "{units}");
    }
}

/// Terms of very different weights, each with the frequency of every row.
fn random_terms(rng: &mut StdRng, count: usize, norm: Norm) -> Vec<(TermScorer, Vec<u32>)> {
    let heaviest = 10f64.powf(rng.random_range(-5.0..3.2)) / count as f64;
    let term = |_| {
        let (held, repeated) = (rng.random::<f64>(), rng.random::<f64>());
        let scorer = TermScorer::new(heaviest * rng.random::<f64>().powi(3), FINEST_UNIT, norm);
        let tf =
            |_| u32::from(rng.random_bool(held)) * if rng.random_bool(repeated) { rng.random_range(2..9) } else { 1 };
        (scorer, (0..WINDOW).map(tf).collect())
    };
    (0..count).map(term).collect()
}

#[test]
fn estimates_never_lose_a_row_and_agree_within_the_error_of_the_reciprocal() {
    for isa in Isa::present() {
        let mut rng = StdRng::seed_from_u64(4);
        for round in 0..60 {
            let (dense, wide) = ([1, 2, 9, 40][round % 4], round % 3 == 0);
            let bytes = random_lengths(&mut rng, wide);
            let lengths = Lengths::new(&bytes, WINDOW as u32, wide).unwrap();
            let norm = Norm::new([0.0, 1.2, 1.2, 0.1, 50.0][round % 5], rng.random(), rng.random_range(1.0..500.0));
            let terms = random_terms(&mut rng, dense + 1, norm);
            let shift = Estimate::shift_for(terms.iter().map(|(scorer, _)| scorer.units).sum());
            let score = |(scorer, tfs): &(TermScorer, Vec<u32>), row: usize| {
                if tfs[row] == 0 { 0 } else { scorer.score(tfs[row], lengths.get(row as u32)) }
            };
            let bitmaps = terms[1..].iter().map(|term| {
                let rows = |holds: fn(u32) -> bool| {
                    std::array::from_fn(|word| {
                        (0..64).map(|bit| u64::from(holds(term.1[word * 64 + bit])) << bit).sum()
                    })
                };
                let mut bitmaps =
                    TfBitmaps { single: rows(|tf| tf == 1), repeated: rows(|tf| tf > 1), ..TfBitmaps::EMPTY };
                bitmaps.weigh(term.0.units, (0..WINDOW).map(|row| score(term, row)).max().unwrap(), shift);
                bitmaps
            });
            let total = |row| terms.iter().map(|term| score(term, row)).sum();
            let input = Estimate {
                bitmaps: &bitmaps.collect::<Vec<_>>(),
                shift,
                norm,
                lengths,
                scores: &std::array::from_fn(|row| score(&terms[0], row)),
                words: 0..WINDOW / 64,
                least: Estimate::least_for(total(0), dense, shift),
            };
            let [fast, plain] = [isa, Isa::Portable].map(|isa| {
                let (mut rows, mut ceilings) = ([!0; _], Ceilings::EMPTY);
                isa.estimate(&input, &mut rows, &mut ceilings);
                for row in 0..WINDOW {
                    assert!(ceilings[row as u32] >= Estimate::least_for(total(row), dense, shift), "round {round}");
                    assert_eq!(rows[row / 64] >> (row % 64) & 1 == 1, ceilings[row as u32] >= input.least);
                }
                ceilings.0
            });
            assert!(fast.iter().zip(plain).all(|(fast, plain)| fast.abs_diff(plain) <= plain / 2000 + 2));
        }
    }
}
