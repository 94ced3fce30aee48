//! The slow path's commands to linecards. It never waits for one, so a linecard that hangs cannot
//! stop it from serving the others.

use std::collections::VecDeque;
use std::sync::Arc;

use eddy_dpdk::{Packet, Pool};
use eddy_pipelines::{DropCounts, DropReason};
use parking_lot::Mutex;

use crate::runtime::messages::{Command, Remote};

pub struct Outbox {
    /// Each with the commands that it has had no room for yet.
    linecards: Vec<(Remote, VecDeque<Command>)>,
    pool: Pool,
    pub drops: Arc<Mutex<DropCounts>>,
}

impl Outbox {
    pub fn new(pool: Pool) -> Self {
        Self { linecards: Vec::new(), pool, drops: Arc::default() }
    }

    pub fn add_linecard(&mut self, remote: Remote) {
        self.linecards.push((remote, VecDeque::new()));
    }

    pub fn count(&self, reason: DropReason) {
        self.drops.lock().count(reason);
    }

    /// Sends a command that must arrive, however late.
    pub fn send(&mut self, linecard: usize, command: Command) {
        let (remote, waiting) = &mut self.linecards[linecard];
        let refused = if waiting.is_empty() { remote.try_send(command).err() } else { Some(command) };
        waiting.extend(refused);
    }

    pub fn send_to_all(&mut self, command: impl Fn() -> Command) {
        (0..self.linecards.len()).for_each(|linecard| self.send(linecard, command()));
    }

    /// Sends a command that holds a packet, or drops it if the linecard is behind.
    pub fn send_packet(&mut self, linecard: usize, command: Command) {
        let (remote, waiting) = &self.linecards[linecard];
        if !waiting.is_empty() || remote.try_send(command).is_err() {
            self.count(DropReason::SlowPathBusy);
        }
    }

    /// Puts `frame` in a buffer, and sends the command that `wrap` makes of it.
    pub fn send_frame(&mut self, linecard: usize, frame: &[u8], wrap: impl FnOnce(Packet) -> Command) {
        match self.pool.packet(frame) {
            Some(packet) => self.send_packet(linecard, wrap(packet)),
            None => self.count(DropReason::NoBuffer),
        }
    }

    pub fn flush(&mut self) {
        for (remote, waiting) in &mut self.linecards {
            while let Some(command) = waiting.pop_front() {
                if let Err(refused) = remote.try_send(command) {
                    waiting.push_front(refused);
                    break;
                }
            }
        }
    }
}
