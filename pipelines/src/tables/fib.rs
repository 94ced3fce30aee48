//! Longest-prefix match. The first 16 bits of an address choose a node of a [`Trie`] for IPv4, and an
//! entry for IPv6.
//!
//! An IPv4 lookup is two reads in about 5 MiB. A table indexed by 24 bits, as in DPDK's FIB, needs one
//! read, but its 64 MiB fit neither the cache nor the TLB.

use alloc::boxed::Box;
use alloc::vec;
use alloc::vec::Vec;
use core::net::{IpAddr, Ipv4Addr};

use super::trie::{IS_NODE, Painter, Part, Prefix, Trie, run};
use crate::Destination;

/// What to do with packets for a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    NoRoute,
    /// Label them for another router, or for an anycast group.
    Remote(Destination),
    /// Send them to this router's gateway of this number.
    Gateway(u32),
    /// Send them by one of several ways.
    Choice(u32),
    /// The address is itself on this router's segment of this number.
    Connected(u16),
    /// One of this router's own addresses.
    Local,
    Martian,
    Blackhole,
}

const REMOTE: u32 = 1 << 28;
const GATEWAY: u32 = 2 << 28;
const CHOICE: u32 = 3 << 28;
const CONNECTED: u32 = 4 << 28;

/// A [`Target`] as the table holds it. The default is no route.
#[derive(Clone, Copy, Debug, Default)]
pub struct Slot(u32);

impl Slot {
    fn of(target: Target) -> Self {
        Self(match target {
            Target::NoRoute => 0,
            Target::Remote(destination) => REMOTE | u32::from(destination.0),
            Target::Gateway(number) => GATEWAY | number,
            Target::Choice(number) => CHOICE | number,
            Target::Connected(segment) => CONNECTED | u32::from(segment),
            Target::Local => 1,
            Target::Martian => 2,
            Target::Blackhole => 3,
        })
    }

    /// This and the next four are one comparison, where [`Self::target`] is a jump through a table.
    #[inline]
    pub fn remote(self) -> Option<Destination> {
        u16::try_from(self.0 ^ REMOTE).ok().map(Destination)
    }

    #[inline]
    pub fn gateway(self) -> Option<u32> {
        Some(self.as_gateway()).filter(|&number| number < 1 << 28)
    }

    #[inline]
    pub fn choice(self) -> Option<u32> {
        Some(self.0 ^ CHOICE).filter(|&number| number < 1 << 28)
    }

    #[inline]
    pub fn connected(self) -> Option<u16> {
        u16::try_from(self.0 ^ CONNECTED).ok()
    }

    /// Beyond any gateway's number, if it is another kind of slot.
    #[inline]
    pub fn as_gateway(self) -> u32 {
        self.0 ^ GATEWAY
    }

    /// The low 16 bits of a remote slot are its destination.
    #[inline]
    pub fn bits(self) -> u32 {
        self.0
    }

    /// Whether it is a gateway, a choice or connected.
    #[inline]
    pub fn leads_to_host(self) -> bool {
        self.0 >= GATEWAY
    }

    #[inline]
    pub fn target(self) -> Target {
        match self.0 {
            1 => Target::Local,
            2 => Target::Martian,
            3 => Target::Blackhole,
            ..REMOTE => Target::NoRoute,
            REMOTE..GATEWAY => Target::Remote(Destination(self.0 as u16)),
            GATEWAY..CHOICE => Target::Gateway(self.0 ^ GATEWAY),
            CHOICE..CONNECTED => Target::Choice(self.0 ^ CHOICE),
            CONNECTED.. => Target::Connected(self.0 as u16),
        }
    }
}

const TOP_BITS: u8 = 16;
const TOP: usize = 1 << TOP_BITS;
const TOP_PARTS: usize = 8 * TOP;
const HUGEPAGE: usize = 2 << 20;

pub struct Fib {
    /// Nodes that no prefix touches stay zero, which is the default route, and take no memory.
    ipv4: Box<[Part]>,
    /// Where they start, which is where a hugepage can.
    ipv4_start: usize,
    ipv6: Box<[u32; TOP]>,
    trie: Trie,
}

impl Fib {
    /// Builds the table from `(address, prefix length, target)`. Of equal prefixes, the last wins.
    /// `prepare` sees the memory of IPv4's top level before it is touched.
    pub fn new(
        routes: impl IntoIterator<Item = (IpAddr, u8, Target)>,
        prepare: impl FnOnce(&mut [Part]),
    ) -> Self {
        let mut families = [Vec::new(), Vec::new()];
        for (address, length, target) in routes {
            let (bits, length) = match address {
                IpAddr::V4(address) => (u128::from(address.to_bits()) << 96, length.min(32)),
                IpAddr::V6(address) => (address.to_bits(), length.min(128)),
            };
            let host_bits = u128::MAX.checked_shr(length.into()).unwrap_or(0);
            let prefix = Prefix { bits: bits & !host_bits, length, entry: Slot::of(target).0 };
            families[usize::from(address.is_ipv6())].push(prefix);
        }
        families.iter_mut().for_each(|family| family.sort_by_key(|prefix| (prefix.bits, prefix.length)));
        let [mut long, ipv6_prefixes] = families;
        let short: Vec<Prefix> = long.extract_if(.., |prefix| prefix.length <= TOP_BITS).collect();

        let default = short.iter().rfind(|prefix| prefix.length == 0).map_or(0, |prefix| prefix.entry);
        let (mut painter, mut covering, mut ipv6) = (Painter::new(default), zeroed(), zeroed());
        painter.paint(&mut covering[..], 0, &short);
        painter.paint(&mut ipv6[..], 0, &ipv6_prefixes);
        let mut ipv4 = vec![Part::default(); TOP_PARTS + HUGEPAGE / size_of::<Part>()].into_boxed_slice();
        let ipv4_start = (ipv4.as_ptr().addr().wrapping_neg() % HUGEPAGE).div_ceil(size_of::<Part>());
        let (parts, mut long) = (&mut ipv4[ipv4_start..][..TOP_PARTS], &long[..]);
        prepare(parts);
        for (top, (node, &entry)) in (0..).zip(parts.as_chunks_mut().0.iter_mut().zip(covering.iter())) {
            let count = long.iter().take_while(|prefix| prefix.bits >> (128 - TOP_BITS) == top).count();
            if count > 0 || entry != default {
                *node = painter.node(entry, TOP_BITS.into(), &long[..count]);
            }
            long = &long[count..];
        }
        Self { ipv4, ipv4_start, ipv6, trie: painter.finish() }
    }

    pub fn lookup(&self, address: IpAddr) -> Target {
        match address {
            IpAddr::V4(address) => self.slot(address).target(),
            IpAddr::V6(address) => self.slot_v6(&address.octets()).target(),
        }
    }

    #[inline(always)]
    pub fn slot(&self, address: Ipv4Addr) -> Slot {
        self.finish(self.ipv4().slot(address.to_bits() >> 8).unwrap_or_default(), address)
    }

    #[inline(always)]
    pub fn ipv4(&self) -> Ipv4Fib<'_> {
        let top = self.ipv4[self.ipv4_start..].first_chunk().expect("there is a hugepage to spare");
        Ipv4Fib { top, runs: &self.trie.runs }
    }

    /// The last step of an IPv4 lookup, which only a prefix longer than 24 bits needs.
    #[inline(always)]
    pub fn finish(&self, slot: Slot, address: Ipv4Addr) -> Slot {
        if slot.0 & IS_NODE == 0 { slot } else { Slot(self.trie.step(slot.0, address.octets()[3])) }
    }

    #[inline(always)]
    pub fn slot_v6(&self, [first, second, rest @ ..]: &[u8; 16]) -> Slot {
        let mut entry = self.ipv6[usize::from(u16::from_be_bytes([*first, *second]))];
        for &byte in rest {
            if entry & IS_NODE == 0 {
                break;
            }
            entry = self.trie.step(entry, byte);
        }
        Slot(entry)
    }
}

/// The first 24 bits of an IPv4 lookup.
#[derive(Clone, Copy)]
pub struct Ipv4Fib<'a> {
    top: &'a [Part; TOP_PARTS],
    runs: &'a [u32],
}

impl Ipv4Fib<'_> {
    #[inline(always)]
    pub fn prefetch(self, address: Ipv4Addr) {
        eddy_simd::prefetch(&self.top[(address.to_bits() >> 13) as usize]);
    }

    /// For an address without its last byte; any greater number gives `None`. Until [`Fib::finish`] has seen
    /// it, a slot that needs a further step is neither remote nor a gateway.
    #[inline(always)]
    pub fn slot(self, network: u32) -> Option<Slot> {
        self.runs.get(run(*self.top.get((network >> 5) as usize)?, network)).copied().map(Slot)
    }
}

fn zeroed() -> Box<[u32; TOP]> {
    vec![0; TOP].into_boxed_slice().try_into().expect("the length is TOP")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_a_linear_search() {
        let mut rng = fastrand::Rng::with_seed(1);
        // Addresses that differ in few bits, so that prefixes nest.
        let families = [(32, 0x8181_83c3 << 96), (128, 0x8001_8000_0001_2000_8000_0000_0100_00e1)];
        for ((width, mask), shortest) in families.into_iter().flat_map(|family| [(family, 0), (family, 6)]) {
            let address = |bits: u128| match width {
                32 => IpAddr::V4(((bits >> 96) as u32).into()),
                _ => IpAddr::V6(bits.into()),
            };
            let routes: Vec<_> = (0..600)
                .map(|number| (rng.u128(..) & mask, rng.u8(shortest..=width), Target::Gateway(number)))
                .collect();
            let fib = Fib::new(routes.iter().map(|&(bits, length, to)| (address(bits), length, to)), |_| ());
            for _ in 0..5000 {
                let wanted = rng.choice(&routes).unwrap().0 ^ (1 << 127) >> rng.u8(..width) << rng.u8(..2);
                let matching =
                    routes.iter().filter(|route| (route.0 ^ wanted).leading_zeros() >= route.1.into());
                let longest = matching.max_by_key(|route| route.1).map_or(Target::NoRoute, |route| route.2);
                assert_eq!(fib.lookup(address(wanted)), longest, "{}", address(wanted));
            }
        }
    }

    #[test]
    fn every_target_survives_the_table() {
        use Target::*;
        let numbered = [Remote(Destination(u16::MAX)), Gateway(0), Choice((1 << 28) - 1), Connected(7)];
        for target in [NoRoute, Local, Martian, Blackhole].into_iter().chain(numbered) {
            assert_eq!(Slot::of(target).target(), target);
        }
    }
}
