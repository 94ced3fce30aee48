use core::net::Ipv4Addr;

use super::{Flow, field};
use crate::DropReason;

/// Without options.
pub const LEN: usize = 20;

pub const ICMP: u8 = 1;
const TCP: u8 = 6;
const UDP: u8 = 17;
const SCTP: u8 = 132;

/// An IPv4 packet whose version and lengths have been checked. Link padding may follow it.
#[derive(Clone, Copy, Debug)]
pub struct Packet<'a> {
    fixed: &'a [u8; LEN],
    bytes: &'a [u8],
}

impl<'a> Packet<'a> {
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, DropReason> {
        let packet = Self { fixed: bytes.first_chunk().ok_or(DropReason::Truncated)?, bytes };
        if !matches!(packet.fixed[0], 0x45..=0x4f) || packet.total_len() < packet.header_len() {
            return Err(DropReason::BadHeader);
        }
        if packet.total_len() > bytes.len() { Err(DropReason::Truncated) } else { Ok(packet) }
    }

    /// A packet with no options, right lengths, and a TTL that allows another hop.
    #[inline(always)]
    pub fn forwardable(bytes: &'a [u8]) -> Option<Self> {
        let packet = Self { fixed: bytes.first_chunk()?, bytes };
        let fits = packet.total_len().wrapping_sub(LEN) <= bytes.len() - LEN;
        (packet.fixed[0] == 0x45 && fits && packet.ttl() > 1).then_some(packet)
    }

    #[inline]
    pub fn header_len(&self) -> usize {
        usize::from(self.fixed[0] & 0x0f) * 4
    }

    #[inline]
    pub fn total_len(&self) -> usize {
        u16::from_be_bytes(field(self.fixed, 2)).into()
    }

    pub fn dont_fragment(&self) -> bool {
        self.fixed[6] & 0x40 != 0
    }

    #[inline]
    pub fn is_fragment(&self) -> bool {
        u16::from_be_bytes(field(self.fixed, 6)) & 0x3fff != 0
    }

    pub fn is_later_fragment(&self) -> bool {
        u16::from_be_bytes(field(self.fixed, 6)) & 0x1fff != 0
    }

    #[inline]
    pub fn ttl(&self) -> u8 {
        self.fixed[8]
    }

    #[inline]
    pub fn protocol(&self) -> u8 {
        self.fixed[9]
    }

    #[inline]
    pub fn source(&self) -> Ipv4Addr {
        field(self.fixed, 12).into()
    }

    #[inline]
    pub fn destination(&self) -> Ipv4Addr {
        field(self.fixed, 16).into()
    }

    /// Without the link's padding.
    pub fn bytes(&self) -> &'a [u8] {
        &self.bytes[..self.total_len()]
    }

    pub fn payload(&self) -> &'a [u8] {
        &self.bytes()[self.header_len()..]
    }

    #[inline(always)]
    pub fn checksum_is_right(&self) -> bool {
        if self.header_len() > LEN {
            return checksum(&self.bytes[..self.header_len()]) == 0;
        }
        // A ones' complement sum is the same in either byte order and at any width.
        let word = |offset| u64::from(u32::from_ne_bytes(field(self.fixed, offset)));
        (word(0) + word(4) + word(8) + word(12) + word(16)) % 0xffff == 0
    }

    /// Fragments hash without ports, which only the first has, so that they stay together.
    #[inline(always)]
    pub fn flow(&self) -> Flow {
        let has_ports = matches!(self.protocol(), TCP | UDP | SCTP) && !self.is_fragment();
        let ports = match self.bytes.get(self.header_len()..self.header_len() + 4) {
            Some(ports) if has_ports => u32::from_le_bytes(field(ports, 0)),
            _ => 0,
        };
        Flow::hash(
            u64::from_le_bytes(field(self.fixed, 12)) ^ u64::from(ports).wrapping_mul(0xd6e8_feb8_6659_fd93),
        )
    }
}

/// "This network", loopback, multicast and broadcast: never a packet's source on the wire.
#[inline]
pub fn is_martian(address: Ipv4Addr) -> bool {
    let first = address.octets()[0];
    (first.wrapping_sub(1) >= 223) | (first == 127)
}

/// Lowers a TTL that is not zero, and adjusts the checksum as in RFC 1624.
#[inline]
pub fn decrement_ttl(header: &mut [u8; LEN]) {
    header[8] -= 1;
    // Read little-endian, the TTL is the low byte of its word, and no swap is needed.
    let sum = u16::from_le_bytes(field(header, 10));
    header[10..12].copy_from_slice(&sum.wrapping_add(1 + u16::from(sum >= 0xfffe)).to_le_bytes());
}

/// The Internet checksum. It is 0 over bytes that hold their own right checksum.
pub fn checksum(bytes: &[u8]) -> u16 {
    let words = bytes.chunks(2).map(|pair| u16::from_be_bytes([pair[0], *pair.get(1).unwrap_or(&0)]));
    let mut sum: u64 = words.map(u64::from).sum();
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    !(sum as u16)
}

/// The header of a packet that the router itself sends. It has DF set, so it needs no id (RFC 6864).
pub fn header(source: Ipv4Addr, destination: Ipv4Addr, protocol: u8, payload_len: usize) -> [u8; LEN] {
    let mut header = [0; LEN];
    header[0] = 0x45;
    header[2..4].copy_from_slice(&((LEN + payload_len) as u16).to_be_bytes());
    header[6] = 0x40;
    header[8] = 64;
    header[9] = protocol;
    header[12..16].copy_from_slice(&source.octets());
    header[16..].copy_from_slice(&destination.octets());
    let sum = checksum(&header);
    header[10..12].copy_from_slice(&sum.to_be_bytes());
    header
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lower_ttl_has_the_checksum_that_a_recount_gives() {
        for low in 0..=u16::MAX {
            let mut quick =
                header(Ipv4Addr::from(0x0a00_0000 | u32::from(low)), Ipv4Addr::new(1, 2, 3, 4), UDP, 0);
            decrement_ttl(&mut quick);
            assert!(Packet::parse(&quick).unwrap().checksum_is_right());
            let mut recounted = quick;
            recounted[10..12].fill(0);
            assert_eq!(checksum(&recounted).to_be_bytes(), quick[10..12]);
            quick[15] ^= 1;
            assert!(!Packet::parse(&quick).unwrap().checksum_is_right());
        }
    }
}
