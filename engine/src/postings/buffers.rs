//! Joining the pieces of a record without holding a long list's bytes twice.

/// Shorter pieces are copied, so that their buffer serves the next term.
const LONG: usize = 1 << 20;

/// Moves the bytes of `piece` to the end of `out`. A long piece gives `out` its buffer.
#[inline]
pub fn move_to_end(out: &mut Vec<u8>, piece: &mut Vec<u8>) {
    if piece.len() < LONG {
        return out.append(piece);
    }
    let mut piece = std::mem::take(piece);
    if piece.len() > out.len() {
        piece.splice(..0, out.drain(..));
        *out = piece;
    } else {
        out.append(&mut piece);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_of_any_length_join_in_order() {
        for (before, after) in [(3, 5), (0, LONG), (3, LONG), (LONG + 1, LONG)] {
            let (mut out, mut piece) = (vec![1; before], vec![2; after]);
            let expected = [&out[..], &piece].concat();
            move_to_end(&mut out, &mut piece);
            assert!(out == expected && piece.is_empty());
        }
    }
}
