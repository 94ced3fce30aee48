//! What linecards and the other threads say to each other.
//!
//! The channels are bounded. A linecard never waits on one, and nobody waits on a linecard inside
//! one either, since that would make the linecard take a lock and a system call to wake them.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::{Sender, TrySendError};
use eddy_dpdk::Packet;
use eddy_dpdk::os::PacketSocket;
use eddy_pipelines::ddc::Outcome;
use eddy_pipelines::forward::Punt;
use eddy_pipelines::liveness::Change;
use eddy_pipelines::shares::{Meter, Move};
use eddy_pipelines::{LinkId, LinkSet, Mac};

use super::doorbell::Doorbell;
use super::film::Film;
use super::tap::Tap;
use super::{Fitting, Wire};

pub const COMMAND_QUEUE: usize = 512;
pub const NOTICE_QUEUE: usize = 512;
pub const NEWS_QUEUE: usize = 512;
/// Batches of orders that a linecard may have at once. Its queue of news keeps room for them.
pub const MAX_BATCHES: usize = 16;

pub enum Command {
    Carrier {
        link: LinkId,
        carrier: bool,
    },
    /// Every linecard hears this of every port, to choose among gateways.
    PortCarrier {
        port: usize,
        carrier: bool,
    },
    /// The port's interface was deleted and made again.
    Reopened {
        link: LinkId,
        wire: Wire,
        socket: Option<Arc<PacketSocket>>,
    },
    SetNeighbor {
        address: IpAddr,
        mac: Option<Mac>,
    },
    /// Send a finished frame on a port.
    Transmit {
        link: LinkId,
        packet: Packet,
    },
    /// Route an IP packet.
    Originate(Packet),
    /// Send this as the body of a routing frame.
    Routing {
        link: LinkId,
        body: Packet,
    },
    /// Obey each order, and write its outcome over it.
    Orders(Vec<Outcome>),
    Abandon(LinkId),
    Move(Move),
    /// Count in this from now on, and send the last one back.
    Meter(Box<Meter>),
    /// Fill this in and send it back. The asker owns the memory, so the linecard allocates none.
    Film(Box<Film>),
    /// Start or stop copying the frames of a link, or else those that are dropped.
    Tap {
        link: Option<LinkId>,
        tap: Arc<Tap>,
        on: bool,
    },
    /// Change to the parts for a new network file, and send the old ones back.
    Refit(Box<Fitting>),
    Stop,
}

/// For the control plane.
pub struct News {
    /// The links that have failed since the last news, though they may be up again.
    pub failed: LinkSet,
    pub up: LinkSet,
    pub item: Item,
}

pub enum Item {
    Nothing,
    Frame(LinkId, Packet),
    Outcomes(Vec<Outcome>),
    /// With the time by the linecard's clock.
    Meter(Option<Box<Meter>>, Duration),
}

pub enum Notice {
    /// A control message failed authentication.
    KeyDiffers {
        link: LinkId,
    },
    /// The neighbour's network file has become different from this router's, or the same again.
    FilesDiffer {
        link: LinkId,
        differ: bool,
    },
    /// What a port had before it was reopened. Closing it takes milliseconds, so the slow path does.
    Retired {
        _wire: Wire,
        _socket: Option<Arc<PacketSocket>>,
    },
    Punted {
        punt: Punt,
        packet: Packet,
    },
    Changed {
        link: LinkId,
        change: Change,
    },
}

#[derive(Clone, Copy, Default)]
pub struct LinkStatus {
    pub up: bool,
    pub carrier: bool,
    pub miscabled: bool,
    pub file_differs: bool,
    pub rx_packets: u64,
    pub rx_control: u64,
    pub tx_packets: u64,
    pub backlog: u32,
}

impl LinkStatus {
    /// Of two lanes of one link together.
    pub fn and(self, other: Self) -> Self {
        Self {
            up: self.up && other.up,
            carrier: self.carrier && other.carrier,
            miscabled: self.miscabled || other.miscabled,
            file_differs: self.file_differs || other.file_differs,
            rx_packets: self.rx_packets + other.rx_packets,
            rx_control: self.rx_control + other.rx_control,
            tx_packets: self.tx_packets + other.tx_packets,
            backlog: self.backlog.max(other.backlog),
        }
    }
}

/// The way to command one linecard.
#[derive(Clone)]
pub struct Remote {
    pub commands: Sender<Command>,
    /// For a linecard that sleeps.
    pub doorbell: Option<Doorbell>,
}

impl Remote {
    /// Gives the command back if the linecard's queue is full.
    pub fn try_send(&self, command: Command) -> Result<(), Command> {
        let sent = self.commands.try_send(command);
        if let Some(doorbell) = &self.doorbell {
            doorbell.ring();
        }
        match sent {
            Err(TrySendError::Full(command)) => Err(command),
            // A linecard that has stopped needs no more commands.
            Ok(()) | Err(TrySendError::Disconnected(_)) => Ok(()),
        }
    }

    pub fn send(&self, mut command: Command) {
        while let Err(refused) = self.try_send(command) {
            command = refused;
            std::thread::sleep(Duration::from_micros(100));
        }
    }
}

/// Keeps the commands that a linecard has had no room for, so that one that hangs holds up no other.
pub struct Courier {
    remote: Remote,
    waiting: VecDeque<Command>,
}

impl Courier {
    pub fn new(remote: Remote) -> Self {
        Self { remote, waiting: VecDeque::new() }
    }

    pub fn is_behind(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// Gives the command back if it would have to wait.
    pub fn try_send(&self, command: Command) -> Result<(), Command> {
        if self.is_behind() { Err(command) } else { self.remote.try_send(command) }
    }

    /// For a command that must arrive, however late.
    pub fn send(&mut self, command: Command) {
        self.waiting.extend(self.try_send(command).err());
    }

    pub fn flush(&mut self) {
        while let Some(command) = self.waiting.pop_front() {
            if let Err(refused) = self.remote.try_send(command) {
                return self.waiting.push_front(refused);
            }
        }
    }

    pub fn forget(&mut self, is_outdated: impl Fn(&Command) -> bool) {
        self.waiting.retain(|command| !is_outdated(command));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_queue_blocks_nobody_and_keeps_the_order() {
        let (commands, queue) = crossbeam_channel::bounded(2);
        let (mut courier, mut ports) = (Courier::new(Remote { commands, doorbell: None }), Vec::new());
        for port in 0..6 {
            (0..2)
                .for_each(|half| courier.send(Command::PortCarrier { port: 2 * port + half, carrier: true }));
            ports.extend(queue.try_recv());
            courier.flush();
        }
        while let Ok(command) = queue.try_recv() {
            ports.push(command);
            courier.flush();
        }
        let port =
            |command: &Command| if let Command::PortCarrier { port, .. } = command { *port } else { 99 };
        assert!(ports.iter().map(port).eq(0..12));
    }
}
