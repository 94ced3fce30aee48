//! The pcap file format, for Ethernet frames with times in microseconds.

use super::CapturedFrame;

const MAGIC: u32 = 0xa1b2_c3d4;
const VERSION: u32 = 4 << 16 | 2;
const ETHERNET: u32 = 1;

pub fn file_header() -> Vec<u8> {
    [MAGIC, VERSION, 0, 0, u16::MAX.into(), ETHERNET].map(u32::to_le_bytes).concat()
}

/// What goes before a frame's bytes.
pub fn frame_header(frame: &CapturedFrame) -> Vec<u8> {
    let [seconds, micros] = [frame.time_us / 1_000_000, frame.time_us % 1_000_000].map(|part| part as u32);
    [seconds, micros, frame.kept.into(), frame.length].map(u32::to_le_bytes).concat()
}
