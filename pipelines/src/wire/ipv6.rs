use core::net::Ipv6Addr;

use super::ip::{SCTP, TCP, UDP};
use super::{Flow, field};
use crate::DropReason;

pub const LEN: usize = 40;
/// Every link carries a packet of this size.
pub const MIN_MTU: usize = 1280;
pub const HOP_LIMIT_AT: usize = 7;

pub const HOP_BY_HOP: u8 = 0;
const ROUTING: u8 = 43;
pub const FRAGMENT: u8 = 44;
pub const NO_NEXT_HEADER: u8 = 59;
const DESTINATION_OPTIONS: u8 = 60;

/// An IPv6 packet whose version and length have been checked. Link padding may follow it.
#[derive(Clone, Copy, Debug)]
pub struct Packet<'a> {
    fixed: &'a [u8; LEN],
    bytes: &'a [u8],
}

/// A header that follows the options.
#[derive(Clone, Copy, Debug)]
pub struct Upper<'a> {
    pub protocol: u8,
    /// Where in the packet its protocol is named.
    pub named_at: usize,
    pub bytes: &'a [u8],
}

impl<'a> Packet<'a> {
    #[inline(always)]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, DropReason> {
        let packet = Self { fixed: bytes.first_chunk().ok_or(DropReason::Truncated)?, bytes };
        if packet.fixed[0] >> 4 != 6 {
            return Err(DropReason::BadHeader);
        }
        if packet.total_len() > bytes.len() { Err(DropReason::Truncated) } else { Ok(packet) }
    }

    #[inline(always)]
    pub fn total_len(&self) -> usize {
        LEN + usize::from(u16::from_be_bytes(field(self.fixed, 4)))
    }

    #[inline(always)]
    pub fn hop_limit(&self) -> u8 {
        self.fixed[HOP_LIMIT_AT]
    }

    #[inline(always)]
    pub fn source(&self) -> Ipv6Addr {
        field::<16>(self.fixed, 8).into()
    }

    #[inline(always)]
    pub fn destination(&self) -> Ipv6Addr {
        field::<16>(self.fixed, 24).into()
    }

    /// Without the link's padding.
    pub fn bytes(&self) -> &'a [u8] {
        &self.bytes[..self.total_len()]
    }

    /// The first header that is not an option or a route. `None` if those run past the end.
    pub fn upper(&self) -> Option<Upper<'a>> {
        let (bytes, mut named_at, mut start) = (self.bytes(), 6, LEN);
        while matches!(bytes[named_at], HOP_BY_HOP | ROUTING | DESTINATION_OPTIONS) {
            (named_at, start) = (start, start + 8 + 8 * usize::from(*bytes.get(start + 1)?));
        }
        Some(Upper { protocol: bytes[named_at], named_at, bytes: bytes.get(start..)? })
    }

    /// A packet whose ports do not follow at once has its flow label hashed in their place.
    #[inline(always)]
    pub fn flow(&self) -> Flow {
        let word = |offset| u32::from_le_bytes(field(self.fixed, offset));
        let fold = |at| {
            word(at)
                ^ word(at + 4).rotate_left(7)
                ^ word(at + 8).rotate_left(14)
                ^ word(at + 12).rotate_left(21)
        };
        let ports = self.bytes[LEN..].first_chunk().filter(|_| matches!(self.fixed[6], TCP | UDP | SCTP));
        let flow_label = word(0) & u32::from_le_bytes([0, 0x0f, 0xff, 0xff]);
        Flow::of(fold(8), fold(24), ports.map_or(flow_label, |&ports| u32::from_le_bytes(ports)))
    }
}

/// Whether packets from this address may leave their link.
#[inline(always)]
pub fn is_routable(source: Ipv6Addr) -> bool {
    // The first range holds the unspecified, loopback and IPv4-mapped addresses.
    !matches!(source.segments()[0], 0 | 0xfe80..=0xfebf | 0xff00..)
}

/// The header of a packet that the router itself sends.
pub fn header(source: Ipv6Addr, destination: Ipv6Addr, protocol: u8, payload_len: usize) -> [u8; LEN] {
    let mut header = [0; LEN];
    header[0] = 0x60;
    header[4..6].copy_from_slice(&(payload_len as u16).to_be_bytes());
    (header[6], header[HOP_LIMIT_AT]) = (protocol, 64);
    header[8..24].copy_from_slice(&source.octets());
    header[24..].copy_from_slice(&destination.octets());
    header
}
