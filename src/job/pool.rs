//! The memory that DataFusion's operators declare, shared so that those which can spill do so early.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use datafusion::common::Result;
use datafusion::execution::memory_pool::{MemoryLimit, MemoryPool, MemoryReservation};

use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::SessionConfig;

use super::state::Stop;

/// This share of the budget is granted however full the pool is. A top k then never fails for another statement's
/// sort, and each partition of a sort can take its next batch, or merge two of its runs.
const SMALL_SHARE: usize = 32;
/// Each partition of a sort or an aggregate needs about this much to make progress.
const PARTITION_BYTES: usize = 32 << 20;

/// Operators that can spill get a quarter of the budget, since spilling and merging take as much again. All operators
/// get three quarters. The rest is for batches on their way.
#[derive(Debug)]
pub(crate) struct SharedPool {
    budget: usize,
    reserved: AtomicUsize,
    spillable: AtomicUsize,
}

impl SharedPool {
    /// `runtime` with a pool for a budget of `budget` bytes.
    pub(crate) fn install(runtime: RuntimeEnvBuilder, budget: usize) -> RuntimeEnvBuilder {
        let pool = Self { budget, reserved: AtomicUsize::new(0), spillable: AtomicUsize::new(0) };
        // Otherwise the first partition to merge its spilled runs takes all that the pool will give.
        let fan_in = (budget / (2 * PARTITION_BYTES)).clamp(4, 16);
        runtime.with_memory_pool(Arc::new(pool)).with_max_spill_merge_fan_in(fan_in)
    }

    /// `config`, with no more partitions and reserves than a budget of `budget` bytes can serve.
    pub(crate) fn fit(mut config: SessionConfig, budget: usize) -> SessionConfig {
        let execution = &mut config.options_mut().execution;
        execution.target_partitions = execution.target_partitions.min(budget / PARTITION_BYTES).max(1);
        execution.sort_spill_reservation_bytes = execution.sort_spill_reservation_bytes.min(budget / (4 * SMALL_SHARE));
        config
    }

    fn has_room(&self, reservation: &MemoryReservation, additional: usize) -> bool {
        let wanted = reservation.size().saturating_add(additional);
        let within = |count: &AtomicUsize, most: usize| count.load(Relaxed).saturating_add(additional) <= most;
        if wanted <= self.budget / SMALL_SHARE {
            return true;
        }
        if reservation.consumer().can_spill() {
            // An operator that has spilled all it had must still be able to take a batch, however large.
            return within(&self.spillable, self.budget / 4) || (reservation.size() == 0 && wanted <= self.budget / 4);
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
