//! TPUT's messages: any request or reply between the nodes of a cluster may be spoilt on its way.

use std::sync::{Arc, Mutex, OnceLock, Weak};

use broadhead_engine::table::Table;
use broadhead_engine::tput::{Job, Model, Node, Options, Peers, Strategy};
use broadhead_engine::{Cancel, Result};
use rand::prelude::*;

use crate::harness::{fuzz, spoil};
use crate::tables::released;

struct Network {
    nodes: OnceLock<Vec<Node>>,
    /// How many messages pass unharmed, and what spoils the next.
    fault: Mutex<(u32, StdRng)>,
}

impl Network {
    fn carry(&self, mut message: Vec<u8>) -> Vec<u8> {
        let (left, random) = &mut *self.fault.lock().unwrap();
        if *left == 0 && !message.is_empty() {
            let at = random.random_range(0..message.len());
            match random.random_range(0..8) {
                0 => message.truncate(at),
                1 => drop(message.remove(at)),
                // A number becomes one of up to 128 bits.
                2 | 3 => drop(message.splice(at..at, vec![0xff; random.random_range(1..19)])),
                _ => spoil(&mut message, random),
            }
        }
        *left = left.wrapping_sub(1);
        message
    }
}

struct Member(Weak<Network>, usize);

impl Peers for Member {
    fn local(&self) -> String {
        self.1.to_string()
    }

    fn all(&self) -> Vec<String> {
        ["0", "1", "2"].map(str::to_owned).into()
    }

    fn live(&self) -> Vec<String> {
        self.all()
    }

    fn call(&self, node: &str, request: Vec<u8>, cancel: &Cancel) -> Result<Vec<u8>> {
        let network = self.0.upgrade().unwrap();
        let node = &network.nodes.get().unwrap()[node.parse::<usize>().unwrap()];
        Ok(network.carry(node.answer(&network.carry(request), cancel)?))
    }
}

#[test]
fn a_spoilt_message_gives_an_answer_or_an_error() {
    let folder = released("topical");
    let table = Table::open(folder.path()).unwrap();
    let network = Arc::new(Network { nodes: OnceLock::new(), fault: Mutex::new((0, StdRng::seed_from_u64(0))) });
    let node = |number| {
        let table = Arc::clone(&table);
        Node::new(Arc::new(Member(Arc::downgrade(&network), number)), move |_| Ok(Arc::clone(&table)))
    };
    network.nodes.get_or_init(|| (0..3).map(node).collect());
    fuzz(3000, move |random| {
        *network.fault.lock().unwrap() = (random.random_range(0..14), StdRng::from_rng(random));
        let strategy = *[Strategy::Tput, Strategy::Simple, Strategy::Optimal].choose(random).unwrap();
        let model = *[Model::Histogram, Model::Poisson].choose(random).unwrap();
        let job = Job {
            table: "t",
            snapshot: &table.snapshot().unwrap(),
            k: *[1, 10, 100].choose(random).unwrap(),
            options: Options { strategy, model, ..Options::default() },
            node: network.nodes.get().unwrap().first(),
            cancel: &Cancel::default(),
        };
        match random.random_range(0..4) {
            0 => job.top_items("body", "size").is_ok(),
            1 => job.top_items("id", "id").is_ok(),
            _ => job.top_rows("w0 w1 w2 w3 w9 w40 t1").is_ok(),
        }
    });
}
