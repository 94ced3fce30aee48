//! Frames. The bytes are a byte of flags, a byte that sets sizes, and a burst with [`NEXT`] between frames.

mod extras;
mod forwarding;
mod hosts;
mod offload;
mod reference;
mod samples;

use eddy_pipelines::forward::BURST;
pub use samples::samples;

const NEXT: &[u8; 4] = b"NEXT";

// The flags.
const FROM_LINK: u8 = 1;
const SECOND_LINK: u8 = 2;
const HAS_PLAN: u8 = 4;
/// Chance seldom gets a length or a checksum right, and most code lies behind them.
const MEND_LENGTH: u8 = 8;
const MEND_CHECKSUMS: u8 = 16;

/// Says whether the router took any frame: sent it on, or handed it to the slow path.
pub fn check(bytes: &[u8]) -> bool {
    let Some((&[flags, size], mut rest)) = bytes.split_first_chunk() else { return false };
    let mut frames = Vec::new();
    while frames.len() < BURST && !rest.is_empty() {
        let length = rest.windows(NEXT.len()).position(|bytes| bytes == NEXT).unwrap_or(rest.len());
        let mut frame = rest[..length].to_vec();
        rest = rest.get(length + NEXT.len()..).unwrap_or_default();
        let start = reference::ip_start(&frame);
        if flags & MEND_LENGTH != 0 {
            reference::mend_length(&mut frame[start..]);
        }
        if flags & MEND_CHECKSUMS != 0 {
            reference::mend_checksums(&mut frame[start..]);
        }
        frames.push(frame);
    }
    hosts::check(&frames, size);
    frames.iter().for_each(|frame| offload::check(frame, size));
    forwarding::check(&frames, flags)
}
