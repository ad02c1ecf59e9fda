//! The container of all table data: an immutable file of named sections, with a checksum for each page.
//!
//! A file is its sections, a directory of them, the pages' checksums, and a footer. A reader verifies a page the
//! first time that it hands out any of its bytes, so opening costs the same for any size, and no byte is used
//! unverified. The checksums need none of their own: a damaged one no longer matches its page.

mod prefetch;
mod reader;
mod replica;
mod spill;
mod writer;

use serde::{Deserialize, Serialize};

pub use prefetch::Prefetch;
pub use reader::{CheckedFile, Section};
pub(super) use replica::{Origin, Replica};
pub use spill::Spill;
pub(crate) use spill::transducer_error;
pub use writer::FileWriter;

/// The format that this release writes, and the newest that it reads.
pub const FORMAT: u32 = 2;

const PAGE: usize = 4096;
const SECTION_ALIGNMENT: u64 = 64;
const MAGIC: [u8; 8] = *b"BROADHD\n";

// Sections are read in place as slices of numbers.
const _: () = assert!(cfg!(target_endian = "little"), "Broadhead needs a little-endian processor");

/// Tells one file's content from another's, so that a manifest notices a file that was swapped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fingerprint {
    /// The file's length.
    pub bytes: u64,
    /// The checksum of its pages' checksums.
    pub checksum: u32,
}

/// Where a section lies.
#[derive(Debug, Serialize, Deserialize)]
struct Entry {
    name: String,
    start: u64,
    len: u64,
}

/// The last bytes of a file.
#[derive(Clone, Copy, Debug, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Footer {
    directory_start: u64,
    /// The length of the sections and the directory, which the checksums cover.
    paged_len: u64,
    /// The checksum of the pages' checksums.
    content_checksum: u32,
    format: u32,
    magic: [u8; 8],
}

impl Footer {
    /// With the checksum that follows it.
    const STORED_LEN: usize = size_of::<Self>() + 4;
}

#[cfg(test)]
mod tests {
    use std::io::{ErrorKind, Write};

    use super::*;
    use crate::Error;
    use crate::storage::faults::{Fault, with_fault};

    fn sample(len: usize) -> Vec<u8> {
        (0..len).map(|place| (place * 7 + place / 255) as u8).collect()
    }

    #[test]
    fn sections_come_back_aligned_and_whole() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("file");
        let large = sample(3_000_001);
        let mut out = FileWriter::create(&path).unwrap();
        out.put("odd", b"abc").unwrap();
        out.put("empty", b"").unwrap();
        let mut spill = out.spill();
        large.chunks(70_001).for_each(|chunk| spill.write_all(chunk).unwrap());
        out.put_spill("large", spill).unwrap();
        out.put_json("json", &[1, 2]).unwrap();
        let fingerprint = out.finish().unwrap();

        let file = CheckedFile::open(&path).unwrap();
        assert_eq!(file.fingerprint(), fingerprint);
        assert_eq!(file.section("odd").unwrap().all().unwrap(), b"abc");
        assert!(file.section("empty").unwrap().all().unwrap().is_empty());
        let section = file.section("large").unwrap();
        assert_eq!(section.bytes(5000..900_000).unwrap(), &large[5000..900_000]);
        assert_eq!(section.all().unwrap(), large);
        assert_eq!(section.all().unwrap().as_ptr() as usize % 64, 0);
        assert_eq!(file.json::<Vec<u8>>("json").unwrap(), [1, 2]);
        assert!(matches!(section.bytes(0..large.len() + 1), Err(Error::Damaged { .. })));
        assert!(matches!(file.section("absent"), Err(Error::Damaged { .. })));
    }

    #[test]
    fn a_full_disk_stops_a_large_section_and_a_large_spill() {
        let folder = tempfile::tempdir().unwrap();
        let mut out = FileWriter::create(&folder.path().join("file")).unwrap();
        let large = vec![0; 2 << 20];
        let write = || (out.spill().write_all(&large), out.put("large", &large));
        let (spilled, put) = with_fault(folder.path(), Fault::DiskFull(1), write).0;
        assert_eq!(spilled.unwrap_err().kind(), ErrorKind::StorageFull);
        assert!(matches!(put, Err(Error::Io { cause, .. }) if cause.kind() == ErrorKind::StorageFull));
    }

    #[test]
    fn a_flipped_byte_spoils_exactly_the_ranges_that_touch_its_page() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("file");
        let mut out = FileWriter::create(&path).unwrap();
        out.put("data", &sample(200 * PAGE)).unwrap();
        out.finish().unwrap();
        let mut bytes = std::fs::read(&path).unwrap();
        bytes[128 * PAGE + 5] ^= 1;
        std::fs::write(&path, bytes).unwrap();

        let section = CheckedFile::open(&path).unwrap().section("data").unwrap();
        for _ in 0..2 {
            assert!(section.bytes(0..128 * PAGE).is_ok());
            assert!(section.bytes(129 * PAGE..200 * PAGE).is_ok());
            assert!(section.bytes(0..128 * PAGE + 1).is_err());
            assert!(section.bytes(129 * PAGE - 1..129 * PAGE).is_err());
            assert!(section.all().is_err());
        }
    }
}
