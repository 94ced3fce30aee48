//! The ICMP messages that a router sends (RFC 792, RFC 1812 §4.3). The slow path builds them.

use alloc::vec::Vec;
use core::net::Ipv4Addr;

use super::{ethernet, field, ipv4};
use crate::DropReason;

const LEN: usize = 8;
const ECHO_REPLY: u8 = 0;
const ECHO_REQUEST: u8 = 8;
/// As much of the packet as keeps the answer within 576 bytes.
const MOST_QUOTED: usize = 576 - ipv4::LEN - LEN;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Problem {
    NetworkUnreachable,
    HostUnreachable,
    FragmentationNeeded { mtu: u16 },
    TimeExceeded,
}

/// The frame that answers a ping, with its MAC addresses left to the forwarder.
pub fn echo_reply(request: ipv4::Packet) -> Result<Vec<u8>, DropReason> {
    let message = request.payload();
    if request.protocol() != ipv4::ICMP
        || request.is_fragment()
        || message.len() < LEN
        || message[0] != ECHO_REQUEST
    {
        return Err(DropReason::NotServed);
    }
    if ipv4::checksum(message) != 0 {
        return Err(DropReason::BadChecksum);
    }
    Ok(frame(request.destination(), request.source(), [ECHO_REPLY, 0], field(message, 4), &message[LEN..]))
}

/// The frame that tells the source of `dropped` why, unless RFC 1812 §4.3.2.7 forbids an answer.
pub fn error(problem: Problem, dropped: ipv4::Packet, from: Ipv4Addr) -> Option<Vec<u8>> {
    let is_query = |kind: &u8| matches!(kind, 0 | 8..=10 | 13..=18);
    let is_error = dropped.protocol() == ipv4::ICMP && !dropped.payload().first().is_some_and(is_query);
    let has_martian = ipv4::is_martian(dropped.source()) || ipv4::is_martian(dropped.destination());
    if is_error || has_martian || dropped.is_later_fragment() {
        return None;
    }
    let (kind, mtu) = match problem {
        Problem::NetworkUnreachable => ([3, 0], 0),
        Problem::HostUnreachable => ([3, 1], 0),
        Problem::FragmentationNeeded { mtu } => ([3, 4], mtu),
        Problem::TimeExceeded => ([11, 0], 0),
    };
    let quoted = &dropped.bytes()[..dropped.total_len().min(MOST_QUOTED)];
    Some(frame(from, dropped.source(), kind, u32::from(mtu).to_be_bytes(), quoted))
}

fn frame(from: Ipv4Addr, to: Ipv4Addr, kind: [u8; 2], rest: [u8; 4], body: &[u8]) -> Vec<u8> {
    let link = ethernet::Header::new(Default::default(), Default::default(), ethernet::IPV4);
    let header = ipv4::header(from, to, ipv4::ICMP, LEN + body.len());
    let mut frame = [&link.0[..], &header, &kind, &[0, 0], &rest, body].concat();
    let message = &mut frame[ethernet::LEN + ipv4::LEN..];
    let sum = ipv4::checksum(message);
    message[2..4].copy_from_slice(&sum.to_be_bytes());
    frame
}
