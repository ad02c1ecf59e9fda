//! Counts the heap, in all and by account.
//!
//! Each block ends in the number of the account that it was charged to, so it is credited there whichever thread frees
//! it. A thread adds its changes to the shared counts only now and then, which keeps atomics off the usual path.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicIsize, AtomicUsize, Ordering::Relaxed};

/// Accounts are handed out in turn. Two live jobs share one only if so many others started in between.
const ACCOUNTS: usize = 1 << 16;
/// The most that a thread keeps from the shared counts.
const UNPOSTED_BYTES: isize = 32 << 10;

static COUNTING: AtomicBool = AtomicBool::new(false);
static TOTAL: AtomicIsize = AtomicIsize::new(0);
static BALANCES: [AtomicIsize; ACCOUNTS] = [const { AtomicIsize::new(0) }; ACCOUNTS];

thread_local! {
    // Neither has a destructor, so the allocator may use them while a thread ends.
    static CHARGED: Cell<Account> = const { Cell::new(Account::PROCESS) };
    static UNPOSTED: Cell<(Account, isize)> = const { Cell::new((Account::PROCESS, 0)) };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Account(u16);

impl Account {
    /// For blocks from before the counting began.
    const NONE: Self = Self(0);
    pub const PROCESS: Self = Self(1);

    pub fn next() -> Self {
        static OPENED: AtomicUsize = AtomicUsize::new(0);
        Self((2 + OPENED.fetch_add(1, Relaxed) % (ACCOUNTS - 2)) as u16)
    }

    pub fn balance(self) -> isize {
        BALANCES[usize::from(self.0)].load(Relaxed)
    }

    /// Makes this the account of the thread's new blocks.
    pub fn charge(self) {
        CHARGED.set(self);
        post(UNPOSTED.replace((self, 0)));
    }

    fn add(self, bytes: isize) {
        let (account, unposted) = UNPOSTED.get();
        if account == self && (unposted + bytes).abs() < UNPOSTED_BYTES {
            UNPOSTED.set((self, unposted + bytes));
        } else if account == self {
            post((self, UNPOSTED.replace((self, 0)).1 + bytes));
        } else if self != Self::NONE {
            post((self, bytes));
        }
    }
}

fn post((account, bytes): (Account, isize)) {
    if bytes != 0 {
        BALANCES[usize::from(account.0)].fetch_add(bytes, Relaxed);
        TOTAL.fetch_add(bytes, Relaxed);
    }
}

pub(super) fn start_counting() {
    COUNTING.store(true, Relaxed);
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    gnu::keep_little();
}

/// The bytes in use, of those allocated since the counting began.
pub(crate) fn total() -> usize {
    TOTAL.load(Relaxed).max(0) as usize
}

/// Gives free pages back to the system. The GNU allocator otherwise keeps each thread's peak.
pub(super) fn trim() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    gnu::malloc_trim(0);
}

#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod gnu {
    use std::ffi::c_int;

    const M_TRIM_THRESHOLD: c_int = -1;
    const M_MMAP_THRESHOLD: c_int = -3;

    // SAFETY: both take plain numbers, check them, and lock the arenas that they touch.
    unsafe extern "C" {
        pub safe fn malloc_trim(pad: usize) -> c_int;
        safe fn mallopt(parameter: c_int, value: c_int) -> c_int;
    }

    /// Left alone, each arena learns to keep freed blocks of up to 32 MB, and twice that at its end.
    pub fn keep_little() {
        mallopt(M_MMAP_THRESHOLD, 4 << 20);
        mallopt(M_TRIM_THRESHOLD, 8 << 20);
    }
}

/// The system's allocator, with the counts that `broadhead serve --memory` needs.
#[derive(Debug)]
pub struct CountingAllocator;

/// None if there is no room for the tag.
fn with_tag(size: usize, layout: Layout) -> Option<Layout> {
    Layout::from_size_align(size.checked_add(size_of::<u16>())?, layout.align()).ok()
}

/// Charges a new block, and notes the account after its `size` bytes.
///
/// # Safety
/// `block` is null, or was allocated with room for `size` bytes and the tag.
unsafe fn tag(block: *mut u8, size: usize) -> *mut u8 {
    if !block.is_null() {
        let account = if COUNTING.load(Relaxed) { CHARGED.get() } else { Account::NONE };
        account.add(size as isize);
        // SAFETY: the block has room for the tag, and the write needs no alignment.
        unsafe { block.add(size).cast::<u16>().write_unaligned(account.0) };
    }
    block
}

/// # Safety
/// `block` is live, and went through [`tag`] with this `size`.
unsafe fn account_of(block: *mut u8, size: usize) -> Account {
    // SAFETY: `tag` wrote these bytes, and the block's owner may write only the `size` bytes before them.
    Account(unsafe { block.add(size).cast::<u16>().read_unaligned() })
}

// SAFETY: every call goes on to `System` with the same alignment and a size larger by the tag, so a block is always
// freed with the layout that it was made with. Nothing here allocates or unwinds.
unsafe impl GlobalAlloc for CountingAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let Some(tagged) = with_tag(layout.size(), layout) else { return std::ptr::null_mut() };
        // SAFETY: `tagged` is not empty, and has room for the tag.
        unsafe { tag(System.alloc(tagged), layout.size()) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        let Some(tagged) = with_tag(layout.size(), layout) else { return std::ptr::null_mut() };
        // SAFETY: as in `alloc`.
        unsafe { tag(System.alloc_zeroed(tagged), layout.size()) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let Some(tagged) = with_tag(layout.size(), layout) else { return };
        // SAFETY: the caller got `block` from this allocator for `layout`, so it is tagged and has the layout `tagged`.
        unsafe {
            account_of(block, layout.size()).add(-(layout.size() as isize));
            System.dealloc(block, tagged);
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        let (Some(old), Some(new)) = (with_tag(layout.size(), layout), with_tag(size, layout)) else {
            return std::ptr::null_mut();
        };
        // SAFETY: `block` is as in `dealloc`, and `new` is a valid layout. A failure leaves the block and its tag.
        unsafe {
            let account = account_of(block, layout.size());
            let moved = System.realloc(block, old, new.size());
            if !moved.is_null() {
                account.add(-(layout.size() as isize));
            }
            tag(moved, size)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_is_credited_to_the_account_that_paid_for_it() {
        start_counting();
        let (payer, layout) = (Account::next(), Layout::from_size_align(100_001, 64).unwrap());
        payer.charge();
        // SAFETY: the layout is not empty, and the block is resized with the layout that it was made with.
        let block = unsafe { CountingAllocator.realloc(CountingAllocator.alloc_zeroed(layout), layout, 300_000) };
        assert_eq!((payer.balance(), block as usize % 64), (300_000, 0));
        Account::PROCESS.charge();
        // SAFETY: this is the block's present layout.
        unsafe { CountingAllocator.dealloc(block, Layout::from_size_align(300_000, 64).unwrap()) };
        assert_eq!(payer.balance(), 0);
    }
}
