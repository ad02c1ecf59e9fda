//! A sync of many files of which ten changed, against listing them with their sizes.
//!
//! `cargo bench --bench sync -- [FILES [FILES_PER_FOLDER]]`
//!
//! The files are made in a temporary folder. Each round rewrites ten of them, and then times a listing and a sync, in
//! turns. The listing is a plain walk with one `stat` for each file, on one thread, that keeps and prints nothing.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use broadhead::Database;

const ROUNDS: usize = 15;
const CHANGED: usize = 10;

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let numbers: Vec<usize> = std::env::args().skip(1).filter_map(|argument| argument.parse().ok()).collect();
    let (files, per_folder) = (numbers.first().copied().unwrap_or(100_000), numbers.get(1).copied().unwrap_or(100));
    let scratch = tempfile::tempdir()?;
    let sources = [scratch.path().join("notes")];
    let path = |file: usize| -> PathBuf { sources[0].join(format!("{:04}/note-{file:06}.md", file / per_folder)) };
    let write = |file: usize, round: usize| {
        let words: Vec<_> = (0..100).map(|word| format!("w{}", (file * 31 + word * word + round) % 20_000)).collect();
        fs::write(path(file), format!("# Note {file}\n\n{}\n", words.join(" ")))
    };
    for file in 0..files {
        fs::create_dir_all(path(file).parent().ok_or("no folder")?)?;
        write(file, 0)?;
    }
    let session = Database::open(scratch.path().join("db"))?.session();
    let start = Instant::now();
    session.sync("notes", &sources, &[]).await?;
    println!("The first sync of {files} files took {:.1} s.", start.elapsed().as_secs_f64());

    let (mut listings, mut syncs) = (Vec::new(), Vec::new());
    for round in 1..=ROUNDS {
        (0..CHANGED).try_for_each(|place| write((round + place * files / CHANGED) % files, round))?;
        thread::sleep(Duration::from_millis(50));
        let start = Instant::now();
        std::hint::black_box(total_size(&sources[0])?);
        listings.push(start.elapsed());
        let start = Instant::now();
        let synced = session.sync("notes", &sources, &[]).await?;
        syncs.push(start.elapsed());
        assert_eq!((synced.files_changed, synced.files_unchanged), (CHANGED as u64, (files - CHANGED) as u64));
    }
    let [listing, sync] = [listings, syncs].map(|mut times| {
        times.sort();
        times[ROUNDS / 2].as_secs_f64() * 1e3
    });
    println!("Medians of {ROUNDS}: listing {listing:.0} ms, sync {sync:.0} ms, ratio {:.2}.", sync / listing);
    Ok(())
}

fn total_size(folder: &Path) -> io::Result<u64> {
    fs::read_dir(folder)?.try_fold(0, |total, entry| {
        let entry = entry?;
        Ok(total + if entry.file_type()?.is_dir() { total_size(&entry.path())? } else { entry.metadata()?.len() })
    })
}
