//! Runs rounds on random input, and watches each for a panic, a hang and a huge allocation.

use std::alloc::{GlobalAlloc, Layout, System};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use rand::prelude::*;

/// A round takes milliseconds, so this allows for any load on the machine.
const HANG: Duration = Duration::from_secs(120);
/// The tables here take less than a megabyte.
const LARGEST_ALLOCATION: usize = 64 << 20;

/// Refuses large allocations, which ends the process with a message that gives the size.
struct Bounded;

// SAFETY: it hands each request to the system's allocator, or reports a failure, as any allocator may.
unsafe impl GlobalAlloc for Bounded {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises about `layout` are passed on.
        if layout.size() > LARGEST_ALLOCATION { std::ptr::null_mut() } else { unsafe { System.alloc(layout) } }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: `pointer` came from `System.alloc` with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Bounded = Bounded;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

/// Runs `round` with one seed after another. It says whether its input was accepted, and both answers must be common:
/// otherwise the input never gets past the first check, or is never wrong.
pub fn fuzz(rounds: u64, mut round: impl FnMut(&mut StdRng) -> bool + Send + 'static) {
    let (first, rounds) = (setting("BROADHEAD_FUZZ_SEED", 0), rounds * setting("BROADHEAD_FUZZ", 1));
    let (sender, outcomes) = channel();
    let worker = std::thread::spawn(move || {
        for seed in first..first + rounds {
            sender.send(catch_unwind(AssertUnwindSafe(|| round(&mut StdRng::seed_from_u64(seed))))).unwrap();
        }
    });
    let (mut accepted, mut panicked) = (0, Vec::new());
    for seed in first..first + rounds {
        match outcomes.recv_timeout(HANG) {
            Ok(Ok(outcome)) => accepted += u64::from(outcome),
            Ok(Err(_)) | Err(RecvTimeoutError::Disconnected) => panicked.push(seed),
            Err(RecvTimeoutError::Timeout) => panic!("the round with the seed {seed} hangs"),
        }
    }
    worker.join().unwrap();
    assert!(panicked.is_empty(), "the rounds with these seeds panic: {panicked:?}");
    assert!((rounds / 20..rounds - rounds / 20).contains(&accepted), "{accepted} of {rounds} were accepted");
}

/// Changes a few of `bytes`, which are at least one, with a taste for the values at which arithmetic breaks.
pub fn spoil(bytes: &mut [u8], random: &mut StdRng) {
    for _ in 0..random.random_range(1..4) {
        let at = random.random_range(0..bytes.len());
        let end = bytes.len().min(at + [1, 2, 4, 8, 40].choose(random).unwrap());
        match random.random_range(0..8) {
            0 => bytes[at..end].fill(0),
            1 => bytes[at..end].fill(0xff),
            2 => random.fill(&mut bytes[at..end]),
            3 => bytes[at] = bytes[at].wrapping_add(*[1, 255].choose(random).unwrap()),
            4 => {
                let from = random.random_range(0..=bytes.len() - (end - at));
                bytes.copy_within(from..from + end - at, at);
            }
            _ => bytes[at] ^= 1 << random.random_range(0..8),
        }
    }
}
