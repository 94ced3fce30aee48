//! A plain reading of IP that shares no code with the router's.

use std::ops::Range;

pub fn word(bytes: &[u8], at: usize) -> Option<usize> {
    Some(usize::from(*bytes.get(at)?) << 8 | usize::from(*bytes.get(at + 1)?))
}

/// The ones' complement sum, in which both zeros are 0.
pub fn sum(bytes: &[u8]) -> usize {
    bytes.chunks(2).map(|pair| word(pair, 0).unwrap_or(usize::from(pair[0]) << 8)).sum::<usize>() % 0xffff
}

pub fn is_labelled(frame: &[u8]) -> bool {
    word(frame, 12) == Some(0x8847)
}

pub fn is_tagged(frame: &[u8]) -> bool {
    word(frame, 12) == Some(0x8100)
}

pub fn ip_start(frame: &[u8]) -> usize {
    frame.len().min(14 + 8 * usize::from(is_labelled(frame)) + 4 * usize::from(is_tagged(frame)))
}

/// Where the parts of a packet are.
pub struct Layout {
    pub is_ipv4: bool,
    pub protocol: u8,
    pub ttl_at: usize,
    pub payload: Range<usize>,
}

impl Layout {
    pub fn of(packet: &[u8]) -> Option<Self> {
        let layout = match packet.first()? {
            first @ 0x45..=0x4f => {
                let payload = usize::from(first & 15) * 4..word(packet, 2)?;
                Self { is_ipv4: true, protocol: *packet.get(9)?, ttl_at: 8, payload }
            }
            0x60..=0x6f => {
                let payload = 40..40 + word(packet, 4)?;
                Self { is_ipv4: false, protocol: *packet.get(6)?, ttl_at: 7, payload }
            }
            _ => return None,
        };
        packet.get(layout.payload.clone()).and(Some(layout))
    }

    pub fn header_sum(&self, packet: &[u8]) -> usize {
        if self.is_ipv4 { sum(&packet[..self.payload.start]) } else { 0 }
    }

    fn message_sum(&self, packet: &[u8]) -> usize {
        let addresses = &packet[if self.is_ipv4 { 12..20 } else { 8..40 }];
        let pseudo_header = sum(addresses) + usize::from(self.protocol) + self.payload.len();
        (sum(&packet[self.payload.clone()]) + if self.protocol == 1 { 0 } else { pseudo_header }) % 0xffff
    }

    /// Where ICMP, TCP and UDP have theirs.
    pub fn checksum_at(&self) -> Option<usize> {
        let (_, offset) = [(1, 2), (58, 2), (6, 16), (17, 6)].into_iter().find(|it| it.0 == self.protocol)?;
        Some(self.payload.start + offset).filter(|at| at + 2 <= self.payload.end)
    }
}

/// For a packet that the router made.
pub fn assert_sound(packet: &[u8]) -> Layout {
    let layout = Layout::of(packet).expect("the packet has a header");
    assert_eq!(layout.payload.end, packet.len());
    assert_eq!((layout.header_sum(packet), layout.message_sum(packet)), (0, 0), "{packet:02x?}");
    layout
}

fn put(bytes: &mut [u8], at: usize, value: usize) {
    bytes[at..at + 2].copy_from_slice(&(value as u16).to_be_bytes());
}

pub fn mend_length(packet: &mut [u8]) {
    match (packet.first().map(|first| first >> 4), packet.len()) {
        (Some(4), length @ 20..) => put(packet, 2, length),
        (Some(6), length @ 40..) => put(packet, 4, length - 40),
        _ => {}
    }
}

pub fn mend_checksums(packet: &mut [u8]) {
    let Some(layout) = Layout::of(packet) else { return };
    if layout.is_ipv4 {
        put(packet, 10, 0);
        put(packet, 10, 0xffff - layout.header_sum(packet));
    }
    if let Some(at) = layout.checksum_at() {
        put(packet, at, 0);
        put(packet, at, 0xffff - layout.message_sum(packet));
    }
}
