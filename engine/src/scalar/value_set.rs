//! The values that pass a condition.

use std::ops::Range;

use super::Value;

/// A set of values, as ascending ranges that neither overlap nor touch. It never holds NULL.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ValueSet(Vec<Range<Value>>);

impl ValueSet {
    /// The values in any of `ranges`.
    pub fn new(ranges: impl IntoIterator<Item = Range<Value>>) -> Self {
        let mut ranges: Vec<_> = ranges.into_iter().filter(|range| !range.is_empty()).collect();
        ranges.sort_unstable_by(|a, b| a.start.cmp(&b.start));
        ranges.dedup_by(|next, kept| {
            let touches = next.start <= kept.end;
            if touches && next.end > kept.end {
                std::mem::swap(&mut next.end, &mut kept.end);
            }
            touches
        });
        Self(ranges)
    }

    /// Just these values.
    pub fn of(values: impl IntoIterator<Item = Value>) -> Self {
        Self::new(values.into_iter().map(|value| Range { end: value.successor(), start: value }))
    }

    /// The ranges.
    pub fn ranges(&self) -> &[Range<Value>] {
        &self.0
    }

    /// All other values.
    pub fn complement(&self) -> Self {
        let starts = std::iter::once(Value::START).chain(self.0.iter().map(|range| range.end.clone()));
        let ends = self.0.iter().map(|range| range.start.clone()).chain([Value::End]);
        Self::new(starts.zip(ends).map(|(start, end)| start..end))
    }

    /// The values in either set.
    pub fn union(&self, other: &Self) -> Self {
        Self::new(self.0.iter().chain(&other.0).cloned())
    }

    /// The values in both sets.
    pub fn intersection(&self, other: &Self) -> Self {
        self.complement().union(&other.complement()).complement()
    }

    /// Whether it holds any value of `range`.
    pub fn overlaps(&self, range: &Range<Value>) -> bool {
        let first = self.0.partition_point(|own| own.end <= range.start);
        !range.is_empty() && self.0.get(first).is_some_and(|own| own.start < range.end)
    }

    /// Whether there are values both before and after all that it holds.
    pub fn is_bounded(&self) -> bool {
        self.0.iter().all(|range| range.start != Value::START && range.end != Value::End)
    }

    /// How many values it holds, unless they are endless or too many to count.
    pub fn count(&self) -> Option<u64> {
        self.0.iter().try_fold(0u64, |count, range| match (&range.start, &range.end) {
            (Value::Number(start), Value::Number(end)) => count.checked_add(end.abs_diff(*start).try_into().ok()?),
            (start, end) => (start.successor() == *end).then_some(count + 1),
        })
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn sets_combine_as_their_members_do() {
        let mut random = StdRng::seed_from_u64(1);
        let members = |set: &ValueSet| -> Vec<bool> {
            (-1..21).map(|number| set.overlaps(&(Value::Number(number)..Value::Number(number + 1)))).collect()
        };
        for _ in 0..300 {
            let [(a, in_a), (b, in_b)] = [(); 2].map(|()| {
                let count = random.random_range(0..5);
                let ranges: Vec<_> =
                    (0..count).map(|_| random.random_range(0..20)..random.random_range(0..20)).collect();
                let set = ValueSet::new(ranges.iter().map(|own| Value::Number(own.start)..Value::Number(own.end)));
                (set, (-1..21).map(|number| ranges.iter().any(|own| own.contains(&number))).collect::<Vec<_>>())
            });
            let each = |combine: fn(bool, bool) -> bool| -> Vec<bool> {
                in_a.iter().zip(&in_b).map(|(&a, &b)| combine(a, b)).collect()
            };
            assert_eq!(members(&a.complement()), each(|a, _| !a));
            assert_eq!(members(&a.union(&b)), each(|a, b| a || b));
            assert_eq!(members(&a.intersection(&b)), each(|a, b| a && b));
            assert_eq!(a.count(), Some(in_a.iter().filter(|&&is_in| is_in).count() as u64));
        }
    }
}
