//! One block of postings: its rows, then their term frequencies.
//!
//! Where a term is sparse, a block holds up to [`BLOCK`] rows as bit-packed gaps, with the few long gaps patched
//! in. Where it is dense, a block is the bitmap of one [`WINDOW`], which a search probes without decoding.
//! Most frequencies are 1, so they take a flag each, and only the others take a number.

use std::hint::select_unpredictable;
use std::ops::Range;

use crate::bits::{below, pack, packed_len, read_packed, sum_packed, width_of, word_at};

use crate::scoring::TermScorer;
use crate::simd::{self, GROUP, Lengths, WINDOW, WindowBits, list_rows};

/// The most rows in a packed block. A block with more is a bitmap.
pub const BLOCK: usize = 128;

/// Room for a packed block's rows or frequencies, and for a spare group.
pub type RowBuffer = [u32; BLOCK + GROUP];

/// The first row of the window that `row` is in.
#[inline(always)]
pub fn window_of(row: u32) -> u32 {
    row - row % WINDOW as u32
}

/// The first place in a decoded block whose row is at least `row`. Every place past the block's rows holds `u32::MAX`.
/// The searches for many rows overlap in the processor, since none has a branch.
#[inline(always)]
pub fn place_of(rows: &RowBuffer, row: u32) -> usize {
    let steps = (0..BLOCK.ilog2()).rev().map(|bit| 1 << bit);
    steps.fold(0, |place, step| select_unpredictable(rows[place + step - 1] < row, place + step, place))
}

/// Appends a block of ascending `rows`: at most [`BLOCK`] of them, or else all in one window.
pub fn encode(out: &mut Vec<u8>, rows: &[u32], tfs: &[u32]) {
    if rows.len() > BLOCK {
        let mut bits: WindowBits = [0; _];
        // The word is built in a register, so that no row waits for the store of the one before.
        let (mut word, mut last) = (0u64, rows[0]);
        for &row in rows {
            word = select_unpredictable((row ^ last) < 64, word, 0) | 1 << (row % 64);
            (bits[row as usize % WINDOW / 64], last) = (word, row);
        }
        out.extend_from_slice(bytemuck::bytes_of(&bits));
    } else if rows.len() > 1 {
        encode_gaps(out, rows);
    }
    encode_tfs(out, tfs);
}

fn encode_gaps(out: &mut Vec<u8>, rows: &[u32]) {
    let mut gaps = [0; BLOCK];
    let gaps = &mut gaps[..rows.len()];
    gaps[1..].iter_mut().zip(rows.windows(2)).for_each(|(gap, pair)| *gap = pair[1] - pair[0] - 1);
    let (width, widest) = choose_width(gaps);
    let (mut long, mut long_count) = ([0u8; BLOCK], 0);
    for (index, &gap) in gaps.iter().enumerate() {
        long[long_count] = index as u8;
        long_count += usize::from(gap >> width != 0);
    }
    out.extend([width, long_count as u8]);
    pack(out, gaps.iter().copied(), width);
    if long_count > 0 {
        out.push(widest - width);
        out.extend_from_slice(&long[..long_count]);
        pack(out, long[..long_count].iter().map(|&index| gaps[usize::from(index)] >> width), widest - width);
    }
}

/// The width that makes the block smallest, and the width of the longest gap.
fn choose_width(gaps: &[u32]) -> (u8, u8) {
    /// A patch's index takes eight bits; the rest charges for the time to apply it.
    const PATCH_BITS: usize = 10;
    let mut of_width = [0u8; 33];
    gaps.iter().for_each(|&gap| of_width[usize::from(width_of(gap))] += 1);
    let widest = of_width.iter().rposition(|&count| count > 0).unwrap_or(0);
    let (mut best, mut patches) = ((gaps.len() * widest, widest), 0);
    for width in (0..widest).rev() {
        patches += usize::from(of_width[width + 1]);
        best = best.min((gaps.len() * width + 8 + patches * (PATCH_BITS + widest - width), width));
    }
    (best.1 as u8, widest as u8)
}

fn encode_tfs(out: &mut Vec<u8>, tfs: &[u32]) {
    let Some(most_extra) = tfs.iter().max().and_then(|most| most.checked_sub(2)) else {
        return out.push(0);
    };
    out.push(width_of(most_extra) + 1);
    out.extend(tfs.chunks(8).map(|tfs| tfs.iter().rev().fold(0, |flags, &tf| flags << 1 | u8::from(tf > 1))));
    // Gathered without a branch, since which frequencies are 1 cannot be guessed.
    let (mut few, mut many, mut count) = ([0; BLOCK], Vec::new(), 0);
    many.resize(if tfs.len() > BLOCK { tfs.len() } else { 0 }, 0);
    let extras = if many.is_empty() { &mut few[..] } else { &mut many[..] };
    for &tf in tfs {
        extras[count] = tf.wrapping_sub(2);
        count += usize::from(tf > 1);
    }
    pack(out, extras[..count].iter().copied(), width_of(most_extra));
}

/// An encoded block.
#[derive(Clone, Copy)]
pub struct Block<'a> {
    /// From the block's first byte to past the list's slack.
    pub(super) data: &'a [u8],
    pub first: u32,
    pub len: usize,
}

impl<'a> Block<'a> {
    /// The first row of the window that the block starts in.
    #[inline(always)]
    pub fn window(&self) -> u32 {
        window_of(self.first)
    }

    /// The rows as a bitmap of their window, if the block is one.
    #[inline(always)]
    pub fn bitmap(&self) -> Option<Bitmap<'a>> {
        self.data.first_chunk().filter(|_| self.len > BLOCK).map(Bitmap)
    }

    /// Decodes a packed block's rows, and puts a group of `u32::MAX` after them.
    #[inline]
    pub fn decode_rows(&self, rows: &mut RowBuffer) {
        if self.len == 1 {
            rows[0] = self.first;
        } else {
            let (width, patches) = (self.data[0], usize::from(self.data[1]));
            let padded = self.len.next_multiple_of(GROUP);
            simd::unpack(&self.data[2..], width, &mut rows[..padded]);
            if patches > 0 {
                let rest = &self.data[2 + packed_len(self.len, width)..];
                let (indexes, high_bits) = rest[1..].split_at(patches);
                for (patch, &index) in indexes.iter().enumerate() {
                    rows[usize::from(index) % BLOCK] |= read_packed(high_bits, rest[0], patch) << width;
                }
            }
            simd::gaps_to_rows(self.first, &mut rows[..padded]);
        }
        rows[self.len..self.len + GROUP].fill(u32::MAX);
    }

    /// Decodes the rows of a block of either kind into room for them, for a packed block, and for a spare group.
    #[inline]
    fn list_rows(&self, rows: &mut [u32]) {
        match self.bitmap() {
            Some(bitmap) => _ = list_rows(&bitmap.words(), self.window(), rows),
            None => self.decode_rows(rows.first_chunk_mut().expect("there is room for a packed block")),
        }
    }

    #[inline(always)]
    pub fn tfs(&self) -> Tfs<'a> {
        let data = &self.data[self.rows_len()..];
        match data[0].checked_sub(1) {
            None => Tfs::ONES,
            Some(width) => Tfs { flags: &data[1..], extras: &data[1 + self.len.div_ceil(8)..], width },
        }
    }

    #[inline(always)]
    fn rows_len(&self) -> usize {
        match self.len {
            1 => 0,
            2..=BLOCK => {
                let (gaps_end, patches) = (2 + packed_len(self.len, self.data[0]), usize::from(self.data[1]));
                gaps_end + if patches == 0 { 0 } else { 1 + patches + packed_len(patches, self.data[gaps_end]) }
            }
            _ => WINDOW / 8,
        }
    }
}

/// Decodes whole blocks of either kind.
#[derive(Default)]
pub struct Decoder(Vec<u32>);

impl Decoder {
    /// The block's rows and their frequencies.
    pub fn decode(&mut self, block: Block) -> (&[u32], &[u32]) {
        let (rows, tfs) = self.decode_padded(block);
        (&rows[..block.len], &tfs[..block.len])
    }

    /// The block's rows alone.
    #[inline]
    pub fn rows(&mut self, block: Block) -> &[u32] {
        let room = block.len.max(BLOCK) + GROUP;
        self.0.resize(self.0.len().max(room), 0);
        block.list_rows(&mut self.0);
        &self.0[..block.len]
    }

    /// The block's rows and their scores.
    pub fn score(&mut self, block: Block, scorer: &TermScorer, lengths: Lengths) -> (&[u32], &[u32]) {
        let (rows, scores) = self.decode_padded(block);
        simd::score(scorer, lengths, &rows[..block.len.next_multiple_of(GROUP)], scores);
        (&rows[..block.len], &scores[..block.len])
    }

    fn decode_padded(&mut self, block: Block) -> (&[u32], &mut [u32]) {
        let room = block.len.max(BLOCK).next_multiple_of(GROUP) + GROUP;
        self.0.resize(self.0.len().max(2 * room), 0);
        let (rows, tfs) = self.0.split_at_mut(room);
        block.tfs().decode(block.len, rows, tfs);
        block.list_rows(rows);
        (rows, tfs)
    }
}

#[inline(always)]
pub fn count_rows(bits: &WindowBits) -> usize {
    bits.iter().map(|word| word.count_ones() as usize).sum()
}

/// The rows of a dense block, in place.
#[derive(Clone, Copy)]
pub struct Bitmap<'a>(&'a [u8; WINDOW / 8]);

impl Bitmap<'_> {
    #[inline(always)]
    pub fn word(self, index: usize) -> u64 {
        word_at(self.0, index % (WINDOW / 64) * 8)
    }

    #[inline(always)]
    pub fn words(self) -> WindowBits {
        bytemuck::pod_read_unaligned(self.0)
    }

    #[inline(always)]
    pub(super) fn bytes(&self) -> &[u8] {
        self.0
    }

    /// Whether a row of its window is there.
    #[inline(always)]
    pub fn holds(self, row: usize) -> bool {
        self.0[row % WINDOW / 8] >> (row % 8) & 1 == 1
    }

    /// How many rows come before `offset`.
    #[inline(always)]
    pub fn rank(self, offset: usize, ranks: &mut Ranks) -> usize {
        ranks.of(self.0, offset)
    }
}

/// Counts the set bits before ever later places of one bit stream, without starting over each time.
#[derive(Clone, Copy, Default)]
pub struct Ranks {
    word: usize,
    before_word: usize,
}

impl Ranks {
    #[inline(always)]
    fn of(&mut self, bits: &[u8], place: usize) -> usize {
        debug_assert!(self.word <= place / 64, "places go forward");
        while self.word < place / 64 {
            self.before_word += word_at(bits, self.word * 8).count_ones() as usize;
            self.word += 1;
        }
        self.before_word + below(word_at(bits, self.word * 8), place % 64).count_ones() as usize
    }
}

/// The set bits before each word of one bit stream, for many ranks with no branch.
pub(super) struct RankTable([u16; WINDOW / 64]);

impl RankTable {
    /// Serves places up to `last`.
    #[inline(always)]
    pub fn new(bits: &[u8], last: usize) -> Self {
        let (mut table, mut count) = ([0; _], 0);
        for (before, &word) in table[1..].iter_mut().zip(&bits.as_chunks().0[..last / 64]) {
            count += u64::from_le_bytes(word).count_ones() as u16;
            *before = count;
        }
        Self(table)
    }

    /// The rank of `place`, and its own bit.
    #[inline(always)]
    pub fn of(&self, bits: &[u8], place: usize) -> (usize, u32) {
        let index = place % WINDOW / 64;
        let word = word_at(bits, index * 8);
        (usize::from(self.0[index]) + below(word, place % 64).count_ones() as usize, (word >> (place % 64)) as u32 & 1)
    }
}

/// A group of zeros and a block's frequencies, each with all before it and with its own place added.
#[derive(Clone, Copy)]
pub struct RunningSums<'a>(&'a [u32]);

impl RunningSums<'_> {
    /// The places of the `index`-th posting's occurrences among all of the block's.
    #[inline(always)]
    pub fn occurrences(self, index: usize) -> Range<usize> {
        let through = |place: usize| self.0[place] as usize - place;
        through(GROUP + index - 1)..through(GROUP + index)
    }
}

/// The term frequencies of a block, in place.
#[derive(Clone, Copy)]
pub struct Tfs<'a> {
    /// A bit for each posting: whether its tf is above 1.
    flags: &'a [u8],
    /// `tf - 2` for each set flag.
    extras: &'a [u8],
    width: u8,
}

impl Tfs<'_> {
    const ONES: Self = {
        static ZEROS: [u8; WINDOW / 8 + simd::SLACK] = [0; _];
        Tfs { flags: &ZEROS, extras: &ZEROS, width: 0 }
    };

    /// The tf of the block's `index`-th posting. Indexes go forward for one `ranks`.
    #[inline(always)]
    pub fn get(&self, index: usize, ranks: &mut Ranks) -> u32 {
        let repeated = u32::from(self.flags[index / 8] >> (index % 8) & 1);
        1 + repeated * read_packed(self.extras, self.width, ranks.of(self.flags, index)).wrapping_add(1)
    }

    /// The places of the `index`-th posting's occurrences among all of the block's. Indexes go forward for one `ranks`
    /// and one `passed`, which is a number of extras and their sum.
    #[inline(always)]
    pub fn occurrences(&self, index: usize, ranks: &mut Ranks, passed: &mut (usize, usize)) -> Range<usize> {
        let repeated = ranks.of(self.flags, index);
        *passed = (repeated, passed.1 + sum_packed(self.extras, self.width, passed.0..repeated));
        let first = index + repeated + passed.1;
        first..first + self.get(index, ranks) as usize
    }

    /// The same for any of the block's `len` postings, worked out in `room`, unless the sums could overflow.
    #[inline(always)]
    pub fn running_sums<'r>(&self, len: usize, room: &'r mut Vec<u32>) -> Option<RunningSums<'r>> {
        if u32::from(self.width) + WINDOW.ilog2() >= u32::BITS - 1 {
            return None;
        }
        let padded = GROUP + len.next_multiple_of(GROUP);
        room.resize(room.len().max(2 * padded + GROUP), 0);
        let (sums, scratch) = room.split_at_mut(padded + GROUP);
        sums[..GROUP].fill(0);
        self.decode(len, scratch, &mut sums[GROUP..]);
        simd::gaps_to_rows(0, &mut sums[..padded]);
        Some(RunningSums(&sums[..padded]))
    }

    /// The frequencies of some of `bitmap`'s `rows`, which ascend.
    #[inline(always)]
    pub fn at_rows(&self, bitmap: Bitmap, rows: &[u32], tfs: &mut [u32]) {
        let Some(&last) = rows.last() else { return };
        let places = RankTable::new(bitmap.0, last as usize % WINDOW);
        let flags = RankTable::new(self.flags, places.of(bitmap.0, last as usize).0);
        for (&row, tf) in rows.iter().zip(tfs) {
            let (extra, repeated) = flags.of(self.flags, places.of(bitmap.0, row as usize).0);
            *tf = 1 + repeated * read_packed(self.extras, self.width, extra).wrapping_add(1);
        }
    }

    /// The same for rows that [`split`](Self::split) gave as `repeated`.
    #[inline(always)]
    pub fn at_repeated(&self, repeated: &WindowBits, rows: &[u32], tfs: &mut [u32]) {
        let bits = bytemuck::bytes_of(repeated);
        let ranks = RankTable::new(bits, WINDOW - 1);
        for (&row, tf) in rows.iter().zip(tfs) {
            *tf = read_packed(self.extras, self.width, ranks.of(bits, row as usize).0).wrapping_add(2);
        }
    }

    /// Decodes the first `len` frequencies. Both buffers have room for them, padded, and a spare group.
    #[inline]
    pub fn decode(&self, len: usize, scratch: &mut [u32], tfs: &mut [u32]) {
        let repeated = simd::accelerated(
            #[inline(always)]
            || Ranks::default().of(self.flags, len),
        );
        simd::unpack(self.extras, self.width, &mut scratch[..repeated.next_multiple_of(GROUP)]);
        simd::expand_tfs(self.flags, scratch, &mut tfs[..len.next_multiple_of(GROUP)]);
    }

    /// Splits a bitmap's rows into those that hold the term once and those that hold it more often.
    #[inline(always)]
    pub fn split(&self, bitmap: Bitmap, single: &mut WindowBits, repeated: &mut WindowBits) {
        bytemuck::bytes_of_mut(single).copy_from_slice(bitmap.0);
        simd::deposit(self.flags, single, repeated);
        single.iter_mut().zip(repeated).for_each(|(single, repeated)| *single ^= *repeated);
    }
}
