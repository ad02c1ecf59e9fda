//! Where the numbers of a packed group lie, for the kernels that shuffle 16 bytes at a time.

use super::GROUP;

/// The widest numbers that fit in four bytes wherever in a byte they start.
pub(super) const WIDEST: usize = 25;

/// For each width: which bytes hold each of a group's numbers, and how far into the first of them it starts.
pub(super) static UNPACKING: [([u8; 32], [u32; GROUP]); WIDEST + 1] = {
    let mut table = [([0; 32], [0; GROUP]); WIDEST + 1];
    let mut entry = 0;
    while entry < (WIDEST + 1) * 32 {
        let (width, byte) = (entry / 32, entry % 32);
        let bit = byte / 4 * width - if byte < 16 { 0 } else { width / 2 * 8 };
        table[width].0[byte] = (bit / 8 + byte % 4) as u8;
        table[width].1[byte / 4] = (bit % 8) as u32;
        entry += 1;
    }
    table
};
