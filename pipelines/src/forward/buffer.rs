//! A frame in ordinary memory, for rehearsals and tests. It cannot be sent.

use alloc::vec::Vec;

use super::{Burst, Frame};

const HEADROOM: usize = 32;

#[derive(Clone, Debug)]
pub struct Buffer {
    memory: Vec<u8>,
    start: usize,
}

impl Buffer {
    pub fn new(frame: &[u8]) -> Self {
        Self { memory: [&[0; HEADROOM], frame].concat(), start: HEADROOM }
    }
}

impl PartialEq for Buffer {
    fn eq(&self, other: &Self) -> bool {
        self.memory[self.start..] == other.memory[other.start..]
    }
}

impl Frame for Buffer {
    fn bytes(&mut self) -> &mut [u8] {
        &mut self.memory[self.start..]
    }

    fn grow_front(&mut self, count: u16) -> Option<&mut [u8]> {
        self.start = self.start.checked_sub(count.into())?;
        Some(self.bytes())
    }

    fn shrink_front(&mut self, count: u16) -> &mut [u8] {
        self.start = self.memory.len().min(self.start + usize::from(count));
        self.bytes()
    }
}

impl Burst for &mut [Buffer] {
    fn frames(&mut self) -> impl Iterator<Item = impl Frame> {
        self.iter_mut()
    }
}
