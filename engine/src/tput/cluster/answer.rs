//! How a node answers its peers.

use super::node::Node;
use super::subject::{Subject, Task};
use super::{items, survey, terms};
use crate::tput::wire::Reader;
use crate::{Cancel, Result};

impl Node {
    /// The reply to another node's request. This blocks, and may call on other nodes in turn.
    pub fn answer(&self, request: &[u8], cancel: &Cancel) -> Result<Vec<u8>> {
        let links = self.links(cancel)?;
        let encoded = Reader(request).bytes()?;
        let Subject { table, task } = Subject::decode(encoded, links.roster(), links.nodes.len())?;
        let table = self.table(&table)?;
        match &task {
            Task::Terms(task) => {
                let search = terms::search(task.commit.open(&table)?, &task.query)?;
                links.worker(encoded, &terms::lists(&search, &task.holders, cancel)?).answer(request)
            }
            Task::Survey(columns) => survey::answer(&*table.snapshot()?, columns),
            Task::Magnitudes(division) => survey::answer_magnitudes(&table, division, &links),
            Task::Items { division, scale } => {
                links.worker(encoded, &items::lists(&table, division, *scale, &links)).answer(request)
            }
        }
    }
}
