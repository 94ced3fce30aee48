//! Longest-prefix match for IPv4, in the DIR-24-8 layout that DPDK's FIB also uses: one read for
//! prefixes up to /24, and two for longer ones.
//!
//! It is built whole and never changed, so linecards share it without a lock, and a lookup inlines
//! into the packet path. Failures do not touch it: they change only the DDC table.

use alloc::boxed::Box;
use alloc::vec;
use alloc::vec::Vec;
use core::net::Ipv4Addr;

use crate::Destination;

const SLOTS: usize = 1 << 24;
const GROUP: usize = 256;
/// Marks an entry of the first level whose other bits are the number of a group.
const IN_GROUP: u32 = 1 << 31;

/// What to do with packets for a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    NoRoute,
    /// Label them for another router.
    Remote(Destination),
    /// Send them to this router's gateway of this number.
    Gateway(u32),
    /// The address is itself on the subnet of this router's port of this number.
    Connected(u16),
    /// One of this router's own addresses.
    Local,
    Martian,
}

impl Target {
    fn encode(self) -> u32 {
        match self {
            Self::Remote(destination) => 1 << 28 | u32::from(destination.0),
            Self::Gateway(number) => 2 << 28 | number,
            Self::Connected(port) => 3 << 28 | u32::from(port),
            Self::Local => 4 << 28,
            Self::Martian => 5 << 28,
            Self::NoRoute => 6 << 28,
        }
    }
}

/// A [`Target`] as the table holds it. The default is no route.
#[derive(Clone, Copy, Debug, Default)]
pub struct Slot(u32);

impl Slot {
    /// This and the next three are one comparison, where [`Self::target`] is a jump through a table.
    #[inline]
    pub fn remote(self) -> Option<Destination> {
        u16::try_from(self.0 ^ 1 << 28).ok().map(Destination)
    }

    #[inline]
    pub fn gateway(self) -> Option<u32> {
        Some(self.0 ^ 2 << 28).filter(|&number| number < 1 << 28)
    }

    #[inline]
    pub fn connected(self) -> Option<u16> {
        u16::try_from(self.0 ^ 3 << 28).ok()
    }

    /// Whether it is a gateway or a connected subnet.
    #[inline]
    pub fn leads_to_host(self) -> bool {
        self.0 >> 29 == 1
    }

    #[inline]
    pub fn target(self) -> Target {
        let other = match self.0 >> 28 {
            3 => Target::Connected(self.0 as u16),
            4 => Target::Local,
            5 => Target::Martian,
            _ => Target::NoRoute,
        };
        self.remote().map(Target::Remote).or(self.gateway().map(Target::Gateway)).unwrap_or(other)
    }
}

pub struct Fib {
    /// Indexed by an address's first 24 bits. Targets are held XORed with `default`, so that zero
    /// means the default route, and pages that no prefix touches take no memory.
    slots: Box<[u32; SLOTS]>,
    groups: Vec<[u32; GROUP]>,
    default: u32,
}

impl Fib {
    /// Builds the table from `(address, prefix length, target)`. Of equal prefixes, the last wins.
    /// `prepare` sees the first level's memory before it is touched.
    pub fn new(mut routes: Vec<(Ipv4Addr, u8, Target)>, prepare: impl FnOnce(&mut [u32])) -> Self {
        let slots = vec![0; SLOTS].into_boxed_slice().try_into().expect("the length is SLOTS");
        let mut fib = Self { slots, groups: Vec::new(), default: Target::NoRoute.encode() };
        prepare(&mut fib.slots[..]);
        // Longer prefixes are painted over shorter ones, and the default is known before any.
        routes.sort_by_key(|&(_, length, _)| length);
        for (address, length, target) in routes {
            fib.paint(address.into(), length.min(32), target.encode());
        }
        fib
    }

    fn paint(&mut self, address: u32, length: u8, target: u32) {
        let span = |index: u32, free_bits: u8| {
            let first = (index >> free_bits << free_bits) as usize;
            first..first + (1 << free_bits)
        };
        let entry = target ^ self.default;
        match length {
            0 => self.default = target,
            1..=24 => self.slots[span(address >> 8, 24 - length)].fill(entry),
            _ => {
                let slot = &mut self.slots[(address >> 8) as usize];
                if *slot & IN_GROUP == 0 {
                    self.groups.push([*slot; GROUP]);
                    *slot = IN_GROUP | (self.groups.len() - 1) as u32;
                }
                self.groups[(*slot & !IN_GROUP) as usize][span(address & 0xff, 32 - length)].fill(entry);
            }
        }
    }

    pub fn lookup(&self, address: Ipv4Addr) -> Target {
        self.slot(address).target()
    }

    #[inline]
    pub fn slot(&self, address: Ipv4Addr) -> Slot {
        let address = u32::from(address);
        let mut entry = self.slots[(address >> 8) as usize];
        if entry & IN_GROUP != 0 {
            entry = self.groups[(entry & !IN_GROUP) as usize][(address & 0xff) as usize];
        }
        Slot(entry ^ self.default)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_a_linear_search() {
        let mut rng = fastrand::Rng::with_seed(1);
        // Addresses that differ in few bits, so that prefixes nest.
        let address = |rng: &mut fastrand::Rng| Ipv4Addr::from(rng.u32(..) & 0x8181_83c3);
        for shortest in [0, 6] {
            let routes: Vec<_> = (0..400)
                .map(|number| (address(&mut rng), rng.u8(shortest..=32), Target::Gateway(number)))
                .collect();
            let fib = Fib::new(routes.clone(), |_| ());
            for _ in 0..5000 {
                let wanted = Ipv4Addr::from(u32::from(address(&mut rng)) ^ 1 << rng.u8(..32));
                let matches = |route: &&(Ipv4Addr, u8, Target)| {
                    (u32::from(route.0) ^ u32::from(wanted)).leading_zeros() >= route.1.into()
                };
                let longest = routes.iter().filter(matches).max_by_key(|route| route.1);
                assert_eq!(fib.lookup(wanted), longest.map_or(Target::NoRoute, |route| route.2), "{wanted}");
            }
        }
    }
}
