//! The encoding of messages: numbers as base-128 varints, and items relative to the one before.

use std::fmt::Debug;

use crate::placement::{scramble, stable_hash};
use crate::{Error, Result};

/// What is ranked. Its order breaks ties.
pub(super) trait Item: Clone + Debug + Ord + Send + Sync {
    /// The same at every site.
    fn fingerprint(&self) -> u64;
    /// Writes an item that comes after `previous` in order.
    fn write(&self, previous: Option<&Self>, out: &mut Writer);
    fn read(previous: Option<&Self>, input: &mut Reader) -> Result<Self>;
}

/// A row's number, sent as the gap from the one before.
impl Item for u32 {
    fn fingerprint(&self) -> u64 {
        scramble(u64::from(*self))
    }

    fn write(&self, previous: Option<&Self>, out: &mut Writer) {
        out.number(self - previous.unwrap_or(&0));
    }

    fn read(previous: Option<&Self>, input: &mut Reader) -> Result<Self> {
        input.number::<u32>()?.checked_add(*previous.unwrap_or(&0)).ok_or_else(|| malformed("a row is out of range"))
    }
}

/// A value of a column, sent without the prefix that it shares with the one before.
impl Item for Box<[u8]> {
    fn fingerprint(&self) -> u64 {
        stable_hash(self)
    }

    fn write(&self, previous: Option<&Self>, out: &mut Writer) {
        // Capping the prefix bounds how much a message can grow when it is decoded.
        let pairs = previous.into_iter().flatten().zip(self).take(usize::from(u8::MAX));
        let shared = pairs.take_while(|(before, byte)| before == byte).count();
        out.count(shared);
        out.bytes(&self[shared..]);
    }

    fn read(previous: Option<&Self>, input: &mut Reader) -> Result<Self> {
        let shared = usize::from(input.number::<u8>()?);
        let prefix = previous.map_or(&[][..], |item| item).get(..shared);
        Ok([prefix.ok_or_else(|| malformed("an item's prefix is too long"))?, input.bytes()?].concat().into())
    }
}

pub(super) fn malformed(problem: &str) -> Error {
    Error::Invalid(format!("malformed tput_topk message: {problem}"))
}

/// A message being written.
#[derive(Default)]
pub(super) struct Writer(pub Vec<u8>);

impl Writer {
    pub fn number(&mut self, value: impl Into<u128>) {
        let mut value = value.into();
        while value >= 0x80 {
            self.0.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.0.push(value as u8);
    }

    /// A random number, at a fixed width so that it does not change the size of a message.
    pub fn id(&mut self, id: u64) {
        self.0.extend(id.to_le_bytes());
    }

    pub fn count(&mut self, count: usize) {
        self.number(count as u64);
    }

    pub fn bytes(&mut self, bytes: &[u8]) {
        self.count(bytes.len());
        self.0.extend_from_slice(bytes);
    }

    /// Writes `values`, whose items ascend, each followed by what `rest` writes.
    pub fn ascending<T, I: Item>(
        &mut self,
        values: &[T],
        item: impl Fn(&T) -> &I,
        mut rest: impl FnMut(&T, &mut Self),
    ) {
        self.count(values.len());
        let mut previous = None;
        for value in values {
            item(value).write(previous, self);
            rest(value, self);
            previous = Some(item(value));
        }
    }
}

/// The unread part of a message. Whatever the bytes, reading gives a value or an error.
pub(super) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn number<T: TryFrom<u128>>(&mut self) -> Result<T> {
        let mut value = 0u128;
        for shift in (0..u128::BITS).step_by(7) {
            let byte = *self.0.split_off_first().ok_or_else(|| malformed("it ends too soon"))?;
            let digit = u128::from(byte & 0x7f);
            if digit.leading_zeros() < shift {
                break;
            }
            value |= digit << shift;
            if byte < 0x80 {
                return T::try_from(value).map_err(|_| malformed("a number is out of range"));
            }
        }
        Err(malformed("a number is too long"))
    }

    pub fn id(&mut self) -> Result<u64> {
        let (id, rest) = self.0.split_first_chunk().ok_or_else(|| malformed("it ends too soon"))?;
        self.0 = rest;
        Ok(u64::from_le_bytes(*id))
    }

    /// A number that must be less than `limit`.
    pub fn index(&mut self, limit: usize) -> Result<usize> {
        Some(self.number()?).filter(|&index| index < limit).ok_or_else(|| malformed("a number is out of range"))
    }

    /// How many things follow. Each takes a byte at least, so it is safe to allocate for them.
    pub fn count(&mut self) -> Result<usize> {
        Some(self.number()?).filter(|&count| count <= self.0.len()).ok_or_else(|| malformed("it ends too soon"))
    }

    pub fn bytes(&mut self) -> Result<&'a [u8]> {
        let length = self.count()?;
        let (bytes, rest) = self.0.split_at(length);
        self.0 = rest;
        Ok(bytes)
    }

    pub fn text(&mut self) -> Result<String> {
        String::from_utf8(self.bytes()?.to_vec()).map_err(|_| malformed("its text is not UTF-8"))
    }

    /// A count, and that many of what `one` reads.
    pub fn many<T>(&mut self, mut one: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..self.count()?).map(|_| one(self)).collect()
    }

    /// Reads what [`Writer::ascending`] wrote; `rest` completes the value that an item starts.
    pub fn ascending<T, I: Item>(
        &mut self,
        item: impl Fn(&T) -> &I,
        mut rest: impl FnMut(I, &mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let count = self.count()?;
        let mut values = Vec::new();
        for _ in 0..count {
            let previous = values.last().map(&item);
            let next = I::read(previous, self)?;
            if previous.is_some_and(|previous| *previous >= next) {
                return Err(malformed("its items are out of order"));
            }
            values.push(rest(next, self)?);
        }
        Ok(values)
    }

    pub fn finish(self) -> Result<()> {
        if self.0.is_empty() { Ok(()) } else { Err(malformed("bytes follow its end")) }
    }
}
