//! Cursors against a plain vector of postings.

use rand::{Rng, SeedableRng, rngs::StdRng};

use super::blocks::BlocksEncoder;
use super::*;
use crate::simd::SLACK;

/// Stretches of every density, with the odd huge gap, frequency and position.
fn random_postings(rng: &mut StdRng) -> Vec<(u32, Vec<u32>)> {
    let (mut postings, mut row) = (Vec::new(), rng.random_range(0..5000));
    for _ in 0..rng.random_range(1..5) {
        let (widest_gap, most_tf) = (1 << rng.random_range(0..12), [1, 2, 40][rng.random_range(0..3)]);
        for _ in 0..[1, 2, 127, 128, 129, 256, 5000][rng.random_range(0..7)] {
            let (tf, step) = (rng.random_range(1..=most_tf), if rng.random_bool(0.001) { 1 << 26 } else { 3 });
            postings.push((row, (0..tf).map(|index| index * step + row % 3).collect()));
            row += if rng.random_bool(0.0003) { 1 << 27 } else { rng.random_range(1..=widest_gap) };
        }
    }
    postings
}

#[test]
fn cursors_step_seek_and_jump_like_an_index_into_a_vector() {
    let (mut rng, mut encoder) = (StdRng::seed_from_u64(1), BlocksEncoder::default());
    for _ in 0..150 {
        let (postings, mut bytes, mut positions) = (random_postings(&mut rng), Vec::new(), Vec::new());
        postings.iter().for_each(|(row, positions)| encoder.push(*row, positions.len() as u32, 1, positions));
        encoder.finish(&mut bytes, &mut positions);
        bytes.extend([0xff; SLACK]);
        positions.extend([0xff; SLACK]);
        let blocks = Blocks::parse(&bytes, postings.len() as u32).unwrap();

        let mut drained = Vec::new();
        blocks
            .cursor()
            .with_positions(&positions)
            .drain_until(END, |row, _, found| drained.push((row, found.to_vec())));
        assert_eq!(drained, postings);

        let (mut cursor, mut place) = (blocks.cursor().with_positions(&positions), 0);
        while let Some((row, expected)) = postings.get(place) {
            assert_eq!((cursor.row(), cursor.ordinal() as usize), (*row, place));
            if rng.random() {
                assert_eq!((cursor.tf() as usize, cursor.positions()), (expected.len(), &expected[..]));
            }
            let distance = 2f64.powf(rng.random_range(-1.0..11.0)) as u32;
            place = match rng.random_range(0..3) {
                0 => (cursor.next(), place + 1).1,
                1 => (cursor.jump(distance), place + distance as usize).1,
                _ => (cursor.seek(row + distance), postings.partition_point(|posting| posting.0 < row + distance)).1,
            };
        }
        assert_eq!([cursor.row(), cursor.next(), cursor.jump(3), cursor.seek(7)], [END; 4]);
    }
}
