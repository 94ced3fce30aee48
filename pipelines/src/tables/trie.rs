//! The levels of the FIB below its first 16 bits, eight bits each.
//!
//! A node stands for 256 entries but keeps only one for each run of equal ones, and a bitmap of where
//! the runs start. So memory grows with the number of prefixes however they are scattered, and a step
//! is two reads and a population count.

use alloc::vec;
use alloc::vec::Vec;

use arrayvec::ArrayVec;

/// Marks an entry whose other bits are the number of a node.
pub(super) const IS_NODE: u32 = 1 << 31;

/// A prefix with its bits at the top of `bits`, and the entry that it leads to.
#[derive(Clone, Copy)]
pub(super) struct Prefix {
    pub bits: u128,
    pub length: u8,
    pub entry: u32,
}

/// 32 of a node's entries: a bit for each but the first that starts a run, and where the first run is.
pub type Part = [u32; 2];
pub type Node = [Part; 8];

/// The place among the runs of the entry that the low five bits of `index` choose.
#[inline(always)]
pub(super) fn run([starts, first_run]: Part, index: u32) -> usize {
    (first_run + (starts << (!index & 31)).count_ones()) as usize
}

pub(super) struct Trie {
    nodes: Vec<Node>,
    pub runs: Vec<u32>,
}

impl Trie {
    /// The entry for `byte` in the node that `entry` names.
    #[inline(always)]
    pub fn step(&self, entry: u32, byte: u8) -> u32 {
        self.runs[run(self.nodes[(entry & !IS_NODE) as usize][usize::from(byte / 32)], byte.into())]
    }
}

/// Few enough to stay in the cache themselves, however large the table.
const REMEMBERED_BITS: u32 = 16;

/// Builds a [`Trie`].
pub(super) struct Painter {
    trie: Trie,
    /// Parts with the same runs share them. With few next hops, that leaves so few that they stay in the cache.
    /// By the hash of some runs, where they were last put. A collision only costs that sharing.
    first_runs: Vec<u32>,
}

impl Painter {
    /// A node of zeros will lead to `default`.
    pub fn new(default: u32) -> Self {
        Self {
            trie: Trie { nodes: Vec::new(), runs: [default].into() },
            first_runs: vec![0; 1 << REMEMBERED_BITS],
        }
    }

    pub fn finish(self) -> Trie {
        self.trie
    }

    /// Fills one level from `prefixes`, which share their first `depth` bits and are sorted by bits and
    /// then by length, so that each comes after those that hold it.
    pub fn paint(&mut self, level: &mut [u32], depth: u32, mut prefixes: &[Prefix]) {
        let end = depth + level.len().ilog2();
        let index = |prefix: &Prefix| (prefix.bits << depth >> (128 - (end - depth))) as usize;
        while let Some(first) = prefixes.first() {
            let (at, mut taken) = (index(first), 1);
            if let Some(free_bits) = end.checked_sub(first.length.into()) {
                level[at..][..1 << free_bits].fill(first.entry);
            } else {
                taken = prefixes.iter().take_while(|prefix| index(prefix) == at).count();
                let node = self.node(level[at], end, &prefixes[..taken]);
                level[at] = IS_NODE | self.trie.nodes.len() as u32;
                self.trie.nodes.push(node);
            }
            prefixes = &prefixes[taken..];
        }
    }

    /// The node for the eight bits after `depth`, where what `prefixes` leave leads to `covering`.
    pub fn node(&mut self, covering: u32, depth: u32, prefixes: &[Prefix]) -> Node {
        let mut entries = [covering; 256];
        self.paint(&mut entries, depth, prefixes);
        core::array::from_fn(|part| self.part(&entries.as_chunks().0[part]))
    }

    fn part(&mut self, entries: &[u32; 32]) -> Part {
        // With no branch, since a node has few runs and where they start cannot be foreseen.
        let starts =
            (1..32).fold(0, |starts, bit| starts | u32::from(entries[bit] != entries[bit - 1]) << bit);
        let (mut runs, mut left) = (ArrayVec::<u32, 32>::new(), starts | 1);
        while left != 0 {
            runs.push(entries[left.trailing_zeros() as usize]);
            left &= left - 1;
        }
        let hash =
            runs.iter().fold(0_u32, |hash, &run| (hash.rotate_left(5) ^ run).wrapping_mul(0x9e37_79b9));
        let first_run = &mut self.first_runs[(hash >> (32 - REMEMBERED_BITS)) as usize];
        if !self.trie.runs[*first_run as usize..].starts_with(&runs) {
            *first_run = self.trie.runs.len() as u32;
            self.trie.runs.extend(&runs);
        }
        [starts, *first_run]
    }
}
