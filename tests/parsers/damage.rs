//! Small changes to valid inputs.

use std::ops::Range;

use fastrand::Rng;

const EDGE_BYTES: [u8; 8] = [0, 1, 2, 8, 0x40, 0x7f, 0x80, 0xff];
const PIECES: &str = "\n|\r|\t|\0|\x1b|ø|\u{feff}|\u{202e}| |#|\"|'|[|]|{|}|<|>|&|*|=|.|,|;|:|/|\\|-|0|1|255|65536|\
    1e9|99999999999999999999|::|/0|/32|/128";

/// A sample with one to three changes, none of which leaves it as it was.
pub fn one_of(samples: &[Vec<u8>], rng: &mut Rng) -> Vec<u8> {
    let sample = &samples[rng.usize(..samples.len())];
    let mut bytes = sample.clone();
    while bytes == *sample {
        for _ in 0..[1, 1, 2, 3][rng.usize(..4)] {
            change(&mut bytes, &samples[rng.usize(..samples.len())], rng);
        }
    }
    bytes
}

fn change(bytes: &mut Vec<u8>, other: &[u8], rng: &mut Rng) {
    if bytes.is_empty() {
        return;
    }
    let at = rng.usize(..bytes.len());
    let (old, new) = match rng.u8(..13) {
        0 | 1 => (at..at + 1, vec![bytes[at] ^ 1 << rng.u8(..8)]),
        2 => (at..at + 1, vec![EDGE_BYTES[rng.usize(..EDGE_BYTES.len())]]),
        3 => (at..at + 1, vec![bytes[at].wrapping_add_signed(rng.i8(-4..=4))]),
        4 => (at..bytes.len(), Vec::new()),
        5 => (at..bytes.len().min(at + rng.usize(..4)), piece(rng)),
        6 => (stretch(bytes, rng), other[stretch(other, rng)].to_vec()),
        7 => (word(bytes, at), other[word(other, rng.usize(..other.len()))].to_vec()),
        8 => (line(bytes, at), Vec::new()),
        9..=11 => {
            let digit = bytes[at..].iter().position(u8::is_ascii_digit).map_or(at, |later| at + later);
            (digit..digit + rng.usize(..2), vec![rng.u8(b'0'..=b'9')])
        }
        _ => {
            let start = line(bytes, at).start;
            (start..start, other[line(other, rng.usize(..other.len()))].to_vec())
        }
    };
    bytes.splice(old, new);
}

fn piece(rng: &mut Rng) -> Vec<u8> {
    rng.choice(PIECES.split('|').collect::<Vec<_>>()).unwrap().into()
}

fn stretch(bytes: &[u8], rng: &mut Rng) -> Range<usize> {
    let start = rng.usize(..bytes.len());
    start..bytes.len().min(start + rng.usize(..16))
}

fn word(bytes: &[u8], at: usize) -> Range<usize> {
    around(bytes, at, |byte| !byte.is_ascii_alphanumeric())
}

fn line(bytes: &[u8], at: usize) -> Range<usize> {
    let line = around(bytes, at, |&byte| byte == b'\n');
    line.start..bytes.len().min(line.end + 1)
}

fn around(bytes: &[u8], at: usize, is_border: fn(&u8) -> bool) -> Range<usize> {
    let start = bytes[..at].iter().rposition(is_border).map_or(0, |border| border + 1);
    start..bytes[at..].iter().position(is_border).map_or(bytes.len(), |border| at + border)
}
