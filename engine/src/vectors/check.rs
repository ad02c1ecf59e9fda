//! Checking a vector index against its column.

use arrow_array::{Array, ArrayRef};

use super::codes::Encoder;
use super::distance::flaw_of;
use super::index::VectorIndex;
use super::lanes::squared_norm;
use crate::Result;
use crate::columns::each_vector_of;
use crate::simd::widest;

impl VectorIndex {
    /// Sees that the lists hold each sound vector once and nothing else, with the codes that it would get now.
    pub fn check(&self, values: impl Iterator<Item = Result<ArrayRef>>) -> Result<()> {
        let wrong = |problem: String| Err(self.lists.damaged(problem));
        let (centroids, width) = (self.centroids()?, self.width());
        let points = centroids.points();
        if !points.chunks(width).map(squared_norm).eq(centroids.squared_norms.iter().copied()) {
            return wrong("its centroids do not have the lengths that it gives them".to_owned());
        }
        let (mut homes, mut listed) = (vec![None; self.segment_rows as usize], 0);
        for number in 0..centroids.len() {
            let list = self.list(number)?;
            for place in 0..list.rows() as u32 {
                homes[list.row(place)? as usize] = Some((number as u16, place));
            }
            listed += list.rows();
        }
        let (mut space, mut encoder) = (self.space()?, Encoder::new(width));
        let (mut point, mut code, mut start, mut sound) = (vec![0.0; width], Vec::new(), 0, 0);
        for array in values {
            let array = array?;
            each_vector_of(&array, 0..array.len(), |place, vector| {
                let row = start + place;
                if flaw_of(vector, self.dimensions()).is_some() {
                    return Ok(());
                }
                let Some((number, place)) = homes[row] else { return wrong(format!("no list has row {row}")) };
                let (list, centroid) = (self.list(number.into())?, &points[usize::from(number) * width..][..width]);
                code.clear();
                widest(
                    #[inline(always)]
                    || {
                        let bias = space.place(vector, &mut point);
                        encoder.encode(row as u32, &mut point, bias, centroid, &mut code)
                    },
                );
                sound += 1;
                match list.layout.pieces(place as usize).flat_map(|piece| &list.bytes[piece]).eq(&code) {
                    true => Ok(()),
                    false => wrong(format!("the code of row {row} is not that of its vector")),
                }
            })?;
            start += array.len();
        }
        if listed != sound || sound != self.rows() as usize {
            return wrong(format!("its lists have {listed} rows, and its column has {sound} vectors"));
        }
        Ok(())
    }
}
