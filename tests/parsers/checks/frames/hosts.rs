//! What the slow path reads, and what it answers: ARP, discovery, ICMP and fragments.

use std::collections::BTreeSet;
use std::time::Duration;

use eddy_pipelines::wire::arp::Arp;
use eddy_pipelines::wire::icmp::{self, Problem};
use eddy_pipelines::wire::ip::Packet;
use eddy_pipelines::wire::local::{self, Answer};
use eddy_pipelines::wire::reassembly::Reassembly;
use eddy_pipelines::wire::{fragment, ipv6, nd};

use super::super::allocating_at_most;
use super::reference::{self, Layout, assert_sound};

pub fn check(frames: &[Vec<u8>], size: u8) {
    let (mut reassembly, mut heard) = (Reassembly::default(), Vec::new());
    for frame in frames {
        if let Some(arp) = Arp::parse(frame) {
            assert_eq!(arp.to_bytes(), frame[14..42]);
        }
        let bytes = &frame[reference::ip_start(frame)..];
        let packet = Packet::parse(bytes).ok();
        assert_eq!(packet.map(|packet| packet.bytes().len()), Layout::of(bytes).map(|it| it.payload.end));
        let Some(packet) = packet else { continue };
        check_error(packet);
        check_discovery(packet);
        check_split(packet, 68 + usize::from(size));

        heard.extend(piece_of(packet));
        let allowed = 8192 + 8 * frames.iter().map(Vec::len).sum::<usize>();
        let added = allocating_at_most(allowed, || reassembly.add(packet, Duration::ZERO));
        let Ok(Some(whole)) = added else { continue };
        if piece_of(packet).is_some() {
            assert_made_of(&whole.packet, &heard);
        } else {
            assert_eq!(whole.packet, packet.bytes());
        }
        check_answer(Packet::parse(&whole.packet).unwrap(), 68 + usize::from(size));
    }
}

/// An error quotes the packet, fits any link, and is never itself answered with an error.
fn check_error(packet: Packet) {
    let Some(error) = icmp::error(Problem::TimeExceeded, packet, packet.destination()) else { return };
    let layout = assert_sound(&error);
    let longest = if layout.is_ipv4 { 576 } else { 1280 };
    let quote = &error[layout.payload.start + icmp::LEN..];
    assert!(error.len() <= longest && packet.bytes().starts_with(quote));
    assert!(error.len() == longest || quote == packet.bytes());
    let error = Packet::parse(&error).unwrap();
    assert!(error.destination() == packet.source() && !packet.source().is_multicast());
    assert_eq!(icmp::error(Problem::TimeExceeded, error, packet.source()), None);
}

fn check_discovery(packet: Packet) {
    let Packet::V6(packet) = packet else { return };
    let Some(message) = nd::Message::parse(packet) else { return };
    assert_eq!(packet.hop_limit(), 255);
    let written = message.packet(packet.source(), packet.destination());
    assert_sound(&written);
    assert_eq!(nd::Message::parse(ipv6::Packet::parse(&written).unwrap()), Some(message));
}

/// An answer goes to the source, an echo holds what was sent, and no answer starts an endless exchange.
fn check_answer(packet: Packet, mtu: usize) {
    let Ok(answer) = local::answer(packet, packet.destination()) else { return };
    let (Answer::EchoReply(bytes) | Answer::Refusal(bytes)) = &answer;
    let (layout, reply) = (assert_sound(bytes), Packet::parse(bytes).unwrap());
    assert_eq!((reply.source(), reply.destination()), (packet.destination(), packet.source()));
    assert!(local::answer(reply, reply.destination()).is_err());
    if matches!(answer, Answer::EchoReply(_)) {
        assert_eq!(bytes[layout.payload.clone()][4..], packet.message().unwrap().1[4..]);
        let mut fragments = Vec::new();
        fragment::split_own(reply, mtu, 7, |header, data| fragments.push([header, data].concat()));
        assert_join_to(&fragments, &bytes[layout.payload], mtu);
    }
}

fn check_split(packet: Packet, mtu: usize) {
    let Packet::V4(whole) = packet else { return };
    let Some(fragments) = fragment::split(whole, mtu) else { return };
    assert!(!whole.dont_fragment());
    let fragments: Vec<_> = fragments.map(|(header, data)| [&header, data].concat()).collect();
    let mut next = piece_of(packet).map_or(0, |(offset, _)| offset);
    for fragment in &fragments {
        let (offset, data) = piece_of(Packet::parse(fragment).unwrap()).unwrap_or((0, whole.payload()));
        assert!(offset == next && fragment.len() <= mtu);
        next += data.len();
    }
    if !whole.is_fragment() {
        assert_join_to(&fragments, whole.payload(), mtu);
    }
}

/// They arrive last first.
fn assert_join_to(fragments: &[Vec<u8>], payload: &[u8], mtu: usize) {
    // Reassembly has a limit on fragments, which only an MTU that no port may have can pass.
    if fragments.len() > 256 {
        return;
    }
    let (mut reassembly, mut whole) = (Reassembly::default(), None);
    for fragment in fragments.iter().rev() {
        assert!(whole.is_none() && fragment.len() <= mtu);
        assert_eq!(Layout::of(fragment).unwrap().header_sum(fragment), 0);
        whole = reassembly.add(Packet::parse(fragment).unwrap(), Duration::ZERO).unwrap();
    }
    let whole = whole.expect("every fragment has come").packet;
    assert_eq!(&whole[Layout::of(&whole).unwrap().payload], payload);
}

/// A fragment's offset and data.
fn piece_of(packet: Packet<'_>) -> Option<(usize, &[u8])> {
    match packet {
        Packet::V4(packet) => {
            let word = reference::word(packet.bytes(), 6).filter(|word| word & 0x3fff != 0)?;
            Some(((word & 0x1fff) * 8, packet.payload()))
        }
        Packet::V6(packet) => {
            let header = packet.upper().filter(|upper| upper.protocol == ipv6::FRAGMENT)?.bytes;
            Some((reference::word(header, 2)? & !7, header.get(8..)?))
        }
    }
}

/// Pieces that were heard cover the payload, each in its own place, with no gap and no overlap.
fn assert_made_of(whole: &[u8], heard: &[(usize, &[u8])]) {
    let payload = &whole[Layout::of(whole).unwrap().payload];
    let (mut heard, mut reached) = (heard.to_vec(), BTreeSet::from([0]));
    heard.sort();
    for (offset, data) in heard {
        if reached.contains(&offset) && payload[offset..].starts_with(data) {
            reached.insert(offset + data.len());
        }
    }
    assert!(reached.contains(&payload.len()));
}
