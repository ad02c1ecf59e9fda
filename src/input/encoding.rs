//! The encoding of text that does not state it.

use std::io::{BufRead, BufReader, Read};

use broadhead_engine::Result;
use chardetng::EncodingDetector;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::Place;
use super::file::{SourceFile, unwatched};

/// This many bytes of lines that are not UTF-8 are evidence enough.
const EVIDENCE_BYTES: usize = 1 << 20;

const WESTERN: &str = "this is not UTF-8, so the file is read as Windows-1252";

/// UTF-16 where every other byte at the start is zero, and otherwise UTF-8.
pub(super) fn unmarked(head: &[u8]) -> &'static Encoding {
    match head {
        [1..=127, 0, 1..=127, 0, ..] => UTF_16LE,
        [0, 1..=127, 0, 1..=127, ..] => UTF_16BE,
        _ => UTF_8,
    }
}

/// Runs `read` with the `given` encoding. If none was given and the file proves to be Windows-1252, runs it again.
pub(super) fn with_fallback<T>(
    file: &SourceFile,
    given: Option<&'static Encoding>,
    notes: &mut Vec<String>,
    mut read: impl FnMut(Option<&'static Encoding>) -> Result<T>,
) -> Result<T> {
    let outcome = read(given);
    if given.is_some() || !outcome.as_ref().is_err_and(|error| error.is_users_mistake()) {
        return outcome;
    }
    let Some(evidence) = Evidence::gather(file)? else { return outcome };
    let place = Place::Line(evidence.first_line);
    evidence.check_western().map_err(|cause| place.error(&file.name, cause))?;
    notes.push(place.say(&file.name, WESTERN));
    read(Some(WINDOWS_1252))
}

/// The encoding in which to read a file leniently: the `given` one, or Windows-1252 if it proves to be that.
pub(super) fn likeliest(
    file: &SourceFile,
    given: Option<&'static Encoding>,
    notes: &mut Vec<String>,
) -> Result<Option<&'static Encoding>> {
    if given.is_some() {
        return Ok(given);
    }
    let western = Evidence::gather(file)?.filter(|evidence| evidence.check_western().is_ok());
    notes.extend(western.as_ref().map(|evidence| Place::Line(evidence.first_line).say(&file.name, WESTERN)));
    Ok(western.map(|_| WINDOWS_1252))
}

/// What the lines beyond ASCII say about a file that is not UTF-8.
struct Evidence {
    first_line: u64,
    valid_lines: usize,
    invalid_lines: usize,
    invalid: Vec<u8>,
}

impl Evidence {
    /// Nothing for a file that is UTF-8 or says what it is.
    fn gather(file: &SourceFile) -> Result<Option<Self>> {
        let mut reader = BufReader::new(file.open(&unwatched())?);
        let head = reader.fill_buf().map_err(|cause| file.read_error(cause))?;
        if Encoding::for_bom(head).is_some() || unmarked(head) != UTF_8 {
            return Ok(None);
        }
        let mut evidence = Self { first_line: 0, valid_lines: 0, invalid_lines: 0, invalid: Vec::new() };
        let (mut line, mut number) = (Vec::new(), 1);
        while evidence.invalid.len() < EVIDENCE_BYTES {
            let read = reader.by_ref().take(EVIDENCE_BYTES as u64).read_until(b'\n', &mut line);
            if read.map_err(|cause| file.read_error(cause))? == 0 {
                break;
            }
            number += u64::from(evidence.add(&mut line, number));
        }
        Ok((evidence.invalid_lines > 0).then_some(evidence))
    }

    /// Takes a line, or a piece of a long one, and says whether the line ended. A character cut in two stays.
    fn add(&mut self, line: &mut Vec<u8>, number: u64) -> bool {
        let ended = line.ends_with(b"\n");
        let taken = match str::from_utf8(line) {
            Ok(_) => line.len(),
            Err(cut) if cut.error_len().is_none() => cut.valid_up_to(),
            Err(_) => {
                if self.invalid_lines == 0 {
                    self.first_line = number;
                }
                self.invalid_lines += 1;
                self.invalid.append(line);
                return ended;
            }
        };
        self.valid_lines += usize::from(!line[..taken].is_ascii());
        line.drain(..taken);
        ended
    }

    /// Only Windows-1252 is taken on trust: any other guess is too often wrong to make without the user.
    fn check_western(&self) -> Result<(), String> {
        if self.invalid.contains(&0) {
            return Err("this is binary data, in no format that Broadhead reads".into());
        }
        let high_bytes = self.invalid.iter().filter(|byte| !byte.is_ascii()).count();
        let in_utf8: usize =
            self.invalid.utf8_chunks().map(|chunk| chunk.valid().bytes().filter(|byte| !byte.is_ascii()).count()).sum();
        let in_runs: usize = self.invalid.split(u8::is_ascii).map(<[u8]>::len).filter(|&length| length >= 4).sum();
        let accents_only = in_runs * 2 < high_bytes;
        if self.valid_lines * 20 > self.invalid_lines || accents_only && in_utf8 * 2 > high_bytes {
            return Err("this line is not UTF-8, though other text in the file is: mend it, and save as UTF-8".into());
        }
        let mut detector = EncodingDetector::new();
        detector.feed(&self.invalid, true);
        // A Western domain tips the balance on the few accents of a short file.
        if accents_only && detector.guess(Some(b"fr"), false) == WINDOWS_1252 {
            return Ok(());
        }
        let guess = detector.guess(None, false).name();
        Err(format!("this is not UTF-8, and may be {guess}: save the file as UTF-8, or name it with --encoding"))
    }
}
