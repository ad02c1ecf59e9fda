//! Which node of a cluster holds a shard, or a term's list.
//!
//! Rendezvous hashing (Thaler and Ravishankar, 1998): every node draws a number from its own name
//! and the thing to be placed, and the highest draw wins. Nodes thus agree without talking, whatever
//! the order in which they list each other, and when one leaves, only what it held moves.

/// The position in `nodes` of the node that holds `shard`, unless there are no nodes.
pub fn shard_owner(shard: u32, nodes: &[impl AsRef<str>]) -> Option<usize> {
    owner(&shard.to_le_bytes(), nodes)
}

/// The position in `nodes` of the node that holds the list of `term`, unless there are no nodes.
pub(crate) fn term_owner(term: &str, nodes: &[impl AsRef<str>]) -> Option<usize> {
    owner(term.as_bytes(), nodes)
}

fn owner(key: &[u8], nodes: &[impl AsRef<str>]) -> Option<usize> {
    let key = stable_hash(key);
    (0..nodes.len()).max_by_key(|&node| {
        let name = nodes[node].as_ref();
        (scramble(key ^ stable_hash(name.as_bytes())), name)
    })
}

/// A hash that every machine and release computes alike: FNV-1a, scrambled.
pub fn stable_hash(bytes: &[u8]) -> u64 {
    scramble(
        bytes.iter().fold(0xcbf2_9ce4_8422_2325, |hash, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)),
    )
}

/// One step of SplitMix64: a bijection in which every bit of the input moves every bit of the output.
pub(crate) fn scramble(value: u64) -> u64 {
    let value = value.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let value = (value ^ (value >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ (value >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ (value >> 31)
}

#[cfg(test)]
mod tests {
    use super::*;

    const NODES: [&str; 3] = ["http://a:1", "http://b:1", "http://c:1"];

    fn holder<'a>(shard: u32, nodes: &[&'a str]) -> &'a str {
        nodes[shard_owner(shard, nodes).unwrap()]
    }

    #[test]
    fn shards_spread_evenly_whatever_the_order_of_the_nodes() {
        let reversed = [NODES[2], NODES[1], NODES[0]];
        assert!((0..3000).all(|shard| holder(shard, &NODES) == holder(shard, &reversed)));
        for node in NODES {
            let held = (0..3000).filter(|&shard| holder(shard, &NODES) == node).count();
            assert!((900..1100).contains(&held), "{node} holds {held}");
        }
    }

    #[test]
    fn only_the_shards_of_a_lost_node_move() {
        for shard in (0..1000).filter(|&shard| holder(shard, &NODES) != NODES[2]) {
            assert_eq!(holder(shard, &NODES[..2]), holder(shard, &NODES));
        }
        assert_eq!(term_owner("owl", &NODES[..0]), None);
    }
}
