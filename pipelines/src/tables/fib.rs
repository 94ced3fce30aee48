//! Longest-prefix match. The first 24 bits of an IPv4 address index a table directly, as in DPDK's FIB,
//! and so do the first 16 of an IPv6 address. A [`Trie`] takes the rest.

use alloc::boxed::Box;
use alloc::vec;
use alloc::vec::Vec;
use core::net::{IpAddr, Ipv4Addr};

use super::trie::{IS_NODE, Prefix, Trie};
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
        Some(self.0 ^ GATEWAY).filter(|&number| number < 1 << 28)
    }

    #[inline]
    pub fn choice(self) -> Option<u32> {
        Some(self.0 ^ CHOICE).filter(|&number| number < 1 << 28)
    }

    #[inline]
    pub fn connected(self) -> Option<u16> {
        u16::try_from(self.0 ^ CONNECTED).ok()
    }

    /// Whether it is one of those last three.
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

/// The prefixes of one IP version.
struct Family<const SLOTS: usize> {
    /// Entries are held XORed with `default`, so that zero means the default route, and pages that no
    /// prefix touches take no memory.
    first_level: Box<[u32; SLOTS]>,
    trie: Trie,
    default: u32,
}

impl<const SLOTS: usize> Family<SLOTS> {
    fn new(mut prefixes: Vec<Prefix>, prepare: impl FnOnce(&mut [u32])) -> Self {
        let first_level = vec![0; SLOTS].into_boxed_slice().try_into().expect("the length is SLOTS");
        let default = prefixes.iter().rfind(|prefix| prefix.length == 0).map_or(0, |prefix| prefix.entry);
        let mut family = Self { first_level, trie: Trie::default(), default };
        prepare(&mut family.first_level[..]);
        prefixes.retain(|prefix| prefix.length > 0);
        prefixes.iter_mut().for_each(|prefix| prefix.entry ^= default);
        prefixes.sort_by_key(|prefix| (prefix.bits, prefix.length));
        family.trie.paint(&mut family.first_level[..], 0, &prefixes);
        family
    }
}

pub struct Fib {
    ipv4: Family<{ 1 << 24 }>,
    ipv6: Family<{ 1 << 16 }>,
}

impl Fib {
    /// Builds the table from `(address, prefix length, target)`. Of equal prefixes, the last wins.
    /// `prepare` sees the memory of IPv4's first level before it is touched.
    pub fn new(
        routes: impl IntoIterator<Item = (IpAddr, u8, Target)>,
        prepare: impl FnOnce(&mut [u32]),
    ) -> Self {
        let (mut ipv4, mut ipv6) = (Vec::new(), Vec::new());
        for (address, length, target) in routes {
            let (family, bits, length) = match address {
                IpAddr::V4(address) => (&mut ipv4, u128::from(address.to_bits()) << 96, length.min(32)),
                IpAddr::V6(address) => (&mut ipv6, address.to_bits(), length.min(128)),
            };
            let host_bits = u128::MAX.checked_shr(length.into()).unwrap_or(0);
            family.push(Prefix { bits: bits & !host_bits, length, entry: Slot::of(target).0 });
        }
        Self { ipv4: Family::new(ipv4, prepare), ipv6: Family::new(ipv6, |_| ()) }
    }

    pub fn lookup(&self, address: IpAddr) -> Target {
        match address {
            IpAddr::V4(address) => self.slot(address).target(),
            IpAddr::V6(address) => self.slot_v6(&address.octets()).target(),
        }
    }

    #[inline(always)]
    pub fn slot(&self, address: Ipv4Addr) -> Slot {
        let address = address.to_bits();
        let mut entry = self.ipv4.first_level[(address >> 8) as usize];
        if entry & IS_NODE != 0 {
            entry = self.ipv4.trie.step(entry, address as u8);
        }
        Slot(entry ^ self.ipv4.default)
    }

    #[inline(always)]
    pub fn slot_v6(&self, [first, second, rest @ ..]: &[u8; 16]) -> Slot {
        let mut entry = self.ipv6.first_level[usize::from(u16::from_be_bytes([*first, *second]))];
        for &byte in rest {
            if entry & IS_NODE == 0 {
                break;
            }
            entry = self.ipv6.trie.step(entry, byte);
        }
        Slot(entry ^ self.ipv6.default)
    }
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
