//! The memory that DataFusion's operators declare, shared so that those which can spill do so early.

use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use datafusion::common::Result;
use datafusion::execution::memory_pool::{MemoryLimit, MemoryPool, MemoryReservation};

use super::state::Stop;

/// Granted however full the pool is, so that a top k never fails for another statement's sort.
const SMALL_RESERVATION: usize = 1 << 20;

/// Operators that can spill get a quarter of the budget, since spilling and merging take as much again. All operators
/// get three quarters. The rest is for batches on their way.
#[derive(Debug)]
pub(crate) struct SharedPool {
    budget: usize,
    reserved: AtomicUsize,
    spillable: AtomicUsize,
}

impl SharedPool {
    pub(crate) fn new(budget: usize) -> Self {
        Self { budget, reserved: AtomicUsize::new(0), spillable: AtomicUsize::new(0) }
    }

    fn has_room(&self, reservation: &MemoryReservation, additional: usize) -> bool {
        let wanted = reservation.size().saturating_add(additional);
        let within = |count: &AtomicUsize, most: usize| count.load(Relaxed).saturating_add(additional) <= most;
        if wanted <= SMALL_RESERVATION {
            return true;
        }
        if reservation.consumer().can_spill() {
            // An operator that has spilled all it had must still be able to take the next batch.
            return within(&self.spillable, self.budget / 4) || wanted <= self.budget / 8;
        }
        within(&self.reserved, self.budget / 4 * 3)
    }
}

impl fmt::Display for SharedPool {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name())
    }
}

impl MemoryPool for SharedPool {
    fn name(&self) -> &str {
        "broadhead"
    }

    fn grow(&self, reservation: &MemoryReservation, additional: usize) {
        self.reserved.fetch_add(additional, Relaxed);
        if reservation.consumer().can_spill() {
            self.spillable.fetch_add(additional, Relaxed);
        }
    }

    fn shrink(&self, reservation: &MemoryReservation, freed: usize) {
        self.reserved.fetch_sub(freed, Relaxed);
        if reservation.consumer().can_spill() {
            self.spillable.fetch_sub(freed, Relaxed);
        }
    }

    fn try_grow(&self, reservation: &MemoryReservation, additional: usize) -> Result<()> {
        if !self.has_room(reservation, additional) {
            return Err(Stop::Memory(self.budget).into());
        }
        self.grow(reservation, additional);
        Ok(())
    }

    fn reserved(&self) -> usize {
        self.reserved.load(Relaxed)
    }

    fn memory_limit(&self) -> MemoryLimit {
        MemoryLimit::Finite(self.budget)
    }
}
