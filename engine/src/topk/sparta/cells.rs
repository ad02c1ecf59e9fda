//! Sparta's document map: one atomic cell for each row of the snapshot, in place of the paper's locked hash map.

use std::sync::Mutex;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use memmap2::MmapMut;

use crate::lock;
use crate::{Error, Result};

/// A cell remembers which of this many terms it has been seen in. Any further term counts as unseen in every row
/// until its list ends, which loosens the bound and keeps it safe.
const TRACKED_TERMS: usize = 32;

/// Zeroing a map for each query would cost more than many a query, so this many are kept clean for reuse.
const MOST_SPARE: usize = 2;
static SPARE: Mutex<Vec<MmapMut>> = Mutex::new(Vec::new());

/// What is known of a row: its partial score in bits 0 to 30, whether it has been offered to the heap in bit 31, and
/// the terms it was seen in above that.
#[derive(Clone, Copy, Default)]
pub struct Cell(u64);

impl Cell {
    const OFFERED: u64 = 1 << 31;

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// The paper's LB.
    pub fn lower_bound(self) -> u32 {
        (self.0 % Self::OFFERED) as u32
    }

    pub fn was_offered(self) -> bool {
        self.0 & Self::OFFERED != 0
    }

    pub fn was_seen_in(self, term: TermBit) -> bool {
        self.0 & term.0 != 0
    }

    /// The cell after one more posting.
    fn plus(self, term: TermBit, score: u32) -> Self {
        Self(self.0 + term.0 + u64::from(score))
    }
}

/// A term's bit in a cell, or none.
#[derive(Clone, Copy, Default)]
pub struct TermBit(u64);

impl TermBit {
    /// Gives the bits to the terms with the highest `bounds`.
    pub fn assign(bounds: &[u32]) -> Vec<Self> {
        let mut by_bound: Vec<_> = (0..bounds.len()).collect();
        by_bound.sort_by_key(|&term| std::cmp::Reverse(bounds[term]));
        let mut bits = vec![Self::default(); bounds.len()];
        by_bound.into_iter().zip(0..TRACKED_TERMS).for_each(|(term, bit)| bits[term] = Self(1 << (32 + bit)));
        bits
    }
}

/// Works out the paper's UB: a row's partial score, plus the bound of each list that it has not been seen in.
pub struct UpperBounds {
    all: u32,
    /// For each byte of a cell's terms and each value of it, the sum of those terms' bounds.
    seen: [[u32; 256]; TRACKED_TERMS / 8],
}

impl UpperBounds {
    pub fn new(bounds: &[u32], bits: &[TermBit]) -> Self {
        let mut seen = [[0; 256]; _];
        for (&bound, bit) in bounds.iter().zip(bits).filter(|(_, bit)| bit.0 != 0) {
            let bit = bit.0.trailing_zeros() as usize - 32;
            let sums: &mut [u32; 256] = &mut seen[bit / 8];
            sums.iter_mut().zip(0u32..).for_each(|(sum, byte)| *sum += bound * (byte >> (bit % 8) & 1));
        }
        Self { all: bounds.iter().sum(), seen }
    }

    pub fn of(&self, cell: Cell) -> u32 {
        let bytes = ((cell.0 >> 32) as u32).to_le_bytes();
        let seen: u32 = self.seen.iter().zip(bytes).map(|(sums, byte)| sums[usize::from(byte)]).sum();
        cell.lower_bound() + (self.all - seen)
    }
}

/// Zeroed memory for a query's cells. Only the pages that the query touches become real.
pub struct CellMemory(MmapMut);

impl CellMemory {
    pub fn new(rows: u32) -> Result<Self> {
        let bytes = (rows as usize).max(1) * size_of::<AtomicU64>();
        if let Some(spare) = lock(&SPARE).pop().filter(|spare| spare.len() >= bytes) {
            return Ok(Self(spare));
        }
        let memory = MmapMut::map_anon(bytes).map_err(|cause| Error::Busy(format!("no memory for Sparta: {cause}")))?;
        // Cells are hit at random, so small pages would miss the TLB at every posting. A refusal only costs time.
        #[cfg(target_os = "linux")]
        let _ = memory.advise(memmap2::Advice::HugePage);
        Ok(Self(memory))
    }

    pub fn cells(&mut self, threads: usize) -> Cells<'_> {
        let count = self.0.len() / size_of::<AtomicU64>();
        // SAFETY: the mapping is page-aligned, holds `count` words of which any bits are valid, and is borrowed
        // exclusively for as long as the slice lives.
        let cells = unsafe { std::slice::from_raw_parts(self.0.as_mut_ptr().cast(), count) };
        Cells { cells, contended: threads > 1 }
    }

    /// Keeps the memory for another query. Every cell must be empty again.
    pub fn recycle(self) {
        let mut spare = lock(&SPARE);
        if spare.len() < MOST_SPARE {
            spare.push(self.0);
        }
    }
}

pub struct Cells<'a> {
    cells: &'a [AtomicU64],
    /// One thread needs no locked instructions.
    contended: bool,
}

impl Cells<'_> {
    #[inline]
    pub fn get(&self, row: u32) -> Cell {
        Cell(self.cells[row as usize].load(Relaxed))
    }

    /// Empties a cell that no other thread is using.
    #[inline]
    pub fn take(&self, row: u32) -> Cell {
        let cell = self.get(row);
        self.cells[row as usize].store(0, Relaxed);
        cell
    }

    /// Brings cells into the cache side by side, which a run of locked additions would do one after another.
    pub fn warm(&self, rows: impl Iterator<Item = u32>) {
        std::hint::black_box(rows.fold(0, |any, row| any | self.get(row).0));
    }

    /// Adds a posting, and gives the cell as it was.
    #[inline]
    pub fn add(&self, row: u32, term: TermBit, score: u32) -> Cell {
        let (cell, posting) = (&self.cells[row as usize], Cell(0).plus(term, score).0);
        if self.contended {
            return Cell(cell.fetch_add(posting, Relaxed));
        }
        let before = cell.load(Relaxed);
        cell.store(before + posting, Relaxed);
        Cell(before)
    }

    /// Marks a row as offered to the heap, and says whether it was not before.
    pub fn offer(&self, row: u32) -> bool {
        !Cell(self.cells[row as usize].fetch_or(Cell::OFFERED, Relaxed)).was_offered()
    }

    /// Lets a row that fell out of the heap be offered again.
    pub fn withdraw(&self, row: u32) {
        self.cells[row as usize].fetch_and(!Cell::OFFERED, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Figure 1 of the paper: row 57 has been seen in the second and the third list.
    #[test]
    fn bounds_of_the_papers_example() {
        let bounds = [38, 32, 41];
        let mut memory = CellMemory::new(100).unwrap();
        let (bits, cells) = (TermBit::assign(&bounds), memory.cells(2));
        cells.add(57, bits[1], 40);
        cells.add(57, bits[2], 41);
        let upper = UpperBounds::new(&bounds, &bits);
        assert_eq!((cells.get(57).lower_bound(), upper.of(cells.get(57))), (81, 119));
        assert_eq!(upper.of(cells.get(58)), 38 + 32 + 41);
        cells.add(57, bits[0], 11);
        assert_eq!((cells.get(57).lower_bound(), upper.of(cells.get(57))), (92, 92));
    }
}
