//! The levels of the FIB below its first, eight bits each.
//!
//! A node stands for 256 entries but keeps only one for each run of equal ones, and a bitmap of where
//! the runs start. So memory grows with the number of prefixes however they are scattered, and a step
//! is two reads and a population count.

use alloc::vec::Vec;

/// Marks an entry whose other bits are the number of a node.
pub(super) const IS_NODE: u32 = 1 << 31;

/// A prefix with its bits at the top of `bits`, and the entry that it leads to.
#[derive(Clone, Copy)]
pub(super) struct Prefix {
    pub bits: u128,
    pub length: u8,
    pub entry: u32,
}

/// 32 of a node's entries.
#[derive(Clone, Copy, Default)]
struct Part {
    /// A bit for each entry that starts a run, but not for the part's first.
    starts: u32,
    first_run: u32,
}

#[derive(Default)]
pub(super) struct Trie {
    nodes: Vec<[Part; 8]>,
    runs: Vec<u32>,
}

impl Trie {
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
                let mut below = [level[at]; 256];
                self.paint(&mut below, end, &prefixes[..taken]);
                level[at] = self.add_node(&below);
            }
            prefixes = &prefixes[taken..];
        }
    }

    fn add_node(&mut self, entries: &[u32; 256]) -> u32 {
        let mut node = [Part::default(); 8];
        for (part, entries) in node.iter_mut().zip(entries.chunks(32)) {
            for (bit, &entry) in entries.iter().enumerate() {
                if self.runs.last() != Some(&entry) {
                    self.runs.push(entry);
                    part.starts |= u32::from(bit > 0) << bit;
                }
                if bit == 0 {
                    part.first_run = self.runs.len() as u32 - 1;
                }
            }
        }
        self.nodes.push(node);
        IS_NODE | (self.nodes.len() - 1) as u32
    }

    /// The entry for `byte` in the node that `entry` names.
    #[inline(always)]
    pub fn step(&self, entry: u32, byte: u8) -> u32 {
        let part = self.nodes[(entry & !IS_NODE) as usize][usize::from(byte / 32)];
        self.runs[(part.first_run + (part.starts << (31 - byte % 32)).count_ones()) as usize]
    }
}
