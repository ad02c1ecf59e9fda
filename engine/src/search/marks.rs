//! A query's tree evaluated on a whole window of rows at once, as far as bitmaps can tell.

use crate::postings::WindowBits;

const NONE: WindowBits = [0; _];
const ALL: WindowBits = [!0; _];

/// Counting clauses costs this many bitmaps at most. A higher `min_should` leaves the last word to each row.
const MOST_COUNTED: usize = 16;

/// Which rows of a window match a clause. They differ where positions or weights have to decide.
#[derive(Clone, Copy)]
pub(crate) struct Marks {
    pub sure: WindowBits,
    /// Includes the sure ones.
    pub possible: WindowBits,
}

impl Marks {
    pub const NONE: Self = Self::exactly(NONE);
    pub const ALL: Self = Self::exactly(ALL);

    pub const fn exactly(rows: WindowBits) -> Self {
        Self { sure: rows, possible: rows }
    }

    /// The same rows, none of them sure.
    pub fn in_doubt(self) -> Self {
        Self { sure: NONE, ..self }
    }

    /// Whether the row at `offset` in the window matches, unless that is in doubt.
    #[inline]
    pub fn verdict(&self, offset: usize) -> Option<bool> {
        let [sure, possible] = [&self.sure, &self.possible].map(|bits| bits[offset / 64] >> (offset % 64) & 1 == 1);
        (sure == possible).then_some(sure)
    }

    pub fn is_empty(&self) -> bool {
        self.possible == NONE
    }

    pub fn and(&self, other: &Self) -> Self {
        self.combine(other, |a, b| a & b)
    }

    pub fn or(&self, other: &Self) -> Self {
        self.combine(other, |a, b| a | b)
    }

    pub fn not(&self) -> Self {
        Self { sure: self.possible.map(|word| !word), possible: self.sure.map(|word| !word) }
    }

    /// The rows that match `wanted` or more of `clauses`.
    pub fn at_least(wanted: usize, clauses: impl Iterator<Item = Self>) -> Self {
        if wanted == 1 {
            return clauses.fold(Self::NONE, |any, clause| any.or(&clause));
        }
        // `reaching[n]` holds the rows that match n or more of the clauses so far.
        let counted = wanted.min(MOST_COUNTED);
        let mut reaching = vec![Self::NONE; counted + 1];
        reaching[0] = Self::ALL;
        for clause in clauses {
            for count in (1..=counted).rev() {
                reaching[count] = reaching[count].or(&reaching[count - 1].and(&clause));
            }
        }
        if counted == wanted { reaching[counted] } else { reaching[counted].in_doubt() }
    }

    fn combine(&self, other: &Self, words: impl Fn(u64, u64) -> u64) -> Self {
        let each = |a: &WindowBits, b: &WindowBits| std::array::from_fn(|index| words(a[index], b[index]));
        Self { sure: each(&self.sure, &other.sure), possible: each(&self.possible, &other.possible) }
    }
}
