//! One of a linecard's ports, tunnels or fabric links, with the frames that wait for it.

use std::time::Duration;

use eddy_dpdk::{Batch, Consumer, Packet, Producer};
use eddy_pipelines::auth::Guard;
use eddy_pipelines::forward::tunnel::Class;
use eddy_pipelines::liveness::Liveness;
use eddy_pipelines::wire::ethernet;
use eddy_pipelines::{DropReason, LinkId, shares};

use super::allowances::Allowances;
use super::messages::LinkStatus;
use super::tap::Taps;
use super::watched::Drops;
use crate::runtime::ports::lanes::LanePort;
use crate::runtime::ports::queues::Queues;

/// Frames that a port refuses wait here, where they can still go another way if it has died.
pub const BACKLOG: usize = 512;
/// Kept free of data, so that an overloaded link still sends its hellos.
const CONTROL_RESERVE: usize = 64;

pub enum Wire {
    Port(Queues),
    /// A port, in a network with several lanes.
    Lane(Box<LanePort>),
    Fabric(Producer, Consumer),
    /// The linecard moves its frames to and from the link `over`.
    Tunnel {
        class: Class,
        over: LinkId,
    },
    Nothing,
}

impl Wire {
    #[inline]
    fn send<const N: usize>(&mut self, batch: &mut Batch<N>) -> usize {
        match self {
            Self::Port(queues) => queues.send(batch),
            Self::Lane(port) => port.send(batch),
            Self::Fabric(ring, _) => ring.send(batch),
            Self::Tunnel { .. } | Self::Nothing => 0,
        }
    }
}

pub struct Link {
    pub wire: Wire,
    /// `None` for a port that faces hosts.
    pub liveness: Option<Liveness>,
    /// `None` without a key, and on the fabric, which nobody else can write to.
    pub guard: Option<Box<Guard>>,
    /// The log has said so since the link last came up.
    pub key_differs: bool,
    pub carrier: bool,
    pub allowances: Allowances,
    pub rx_packets: u64,
    /// Those of them that were not data.
    pub rx_control: u64,
    pub tx_packets: u64,
    /// What [`Self::enqueue`] has been given since the meter was last read, in bytes on the wire.
    pub offered: u64,
    pub taps: Taps,
    /// How many frames at the front of the backlog the taps have seen.
    tapped: usize,
    backlog: Batch<BACKLOG>,
}

impl Link {
    pub fn new(wire: Wire, liveness: Option<Liveness>) -> Self {
        Self {
            wire,
            liveness,
            guard: None,
            key_differs: false,
            carrier: false,
            allowances: Allowances::FULL,
            rx_packets: 0,
            rx_control: 0,
            tx_packets: 0,
            offered: 0,
            taps: Taps::default(),
            tapped: 0,
            backlog: Batch::new(),
        }
    }

    #[inline]
    pub fn is_up(&self) -> bool {
        self.liveness.as_ref().map_or(self.carrier, Liveness::is_up)
    }

    pub fn leads_where(&self, other: &Self) -> bool {
        match (&self.liveness, &other.liveness) {
            (Some(this), Some(other)) => this.has_same_ends(other),
            (this, other) => this.is_none() && other.is_none(),
        }
    }

    /// For a port that stays open and gets a new far end.
    pub fn inherit_port(&mut self, old: &mut Self) {
        std::mem::swap(&mut self.wire, &mut old.wire);
        std::mem::swap(&mut self.taps, &mut old.taps);
        (self.carrier, self.tx_packets) = (old.carrier, old.tx_packets);
        (self.rx_packets, self.rx_control) = (old.rx_packets, old.rx_control);
    }

    pub fn status(&self) -> LinkStatus {
        LinkStatus {
            up: self.is_up(),
            carrier: self.carrier,
            miscabled: self.liveness.as_ref().is_some_and(Liveness::is_miscabled),
            file_differs: self.liveness.as_ref().is_some_and(Liveness::file_differs),
            rx_packets: self.rx_packets,
            rx_control: self.rx_control,
            tx_packets: self.tx_packets,
            backlog: self.backlog.len() as u32,
        }
    }

    #[inline]
    pub fn receive<const N: usize>(&mut self, burst: &mut Batch<N>) -> usize {
        let received = match &mut self.wire {
            Wire::Port(queues) => queues.receive(burst),
            Wire::Lane(port) => port.receive(burst),
            Wire::Fabric(_, ring) => {
                let received = ring.receive(burst);
                burst.iter().for_each(Packet::prefetch);
                received
            }
            Wire::Tunnel { .. } | Wire::Nothing => 0,
        };
        self.rx_packets += received as u64;
        if received > 0 && self.taps.are_on() {
            self.taps.copy(&burst[burst.len() - received..], None);
        }
        received
    }

    #[inline]
    pub fn hear_frame(&mut self, now: Duration) {
        self.liveness.iter_mut().for_each(|liveness| liveness.hear_frame(now));
    }

    #[inline]
    pub fn enqueue(&mut self, packet: Packet, drops: &mut Drops) {
        self.offered += shares::on_the_wire(packet.bytes().len());
        if self.has_room() {
            self.backlog.push(packet);
        } else {
            drops.record(DropReason::QueueFull, &packet);
        }
    }

    #[inline]
    pub fn has_room(&self) -> bool {
        self.backlog.len() < BACKLOG - CONTROL_RESERVE
    }

    /// Control frames take their turn behind data, because DDC needs each link in order.
    #[inline]
    pub fn enqueue_control(&mut self, packet: Packet) -> bool {
        self.backlog.try_push(packet).is_ok()
    }

    #[inline]
    pub fn has_backlog(&self) -> bool {
        !self.backlog.is_empty()
    }

    pub fn take_backlog(&mut self) -> Batch<BACKLOG> {
        self.tapped = 0;
        self.backlog.take()
    }

    #[inline]
    pub fn transmit(&mut self, drops: &mut Drops) {
        if !self.is_up() {
            self.keep_only_control(drops);
        }
        if self.taps.are_on() {
            self.taps.copy(self.backlog.get(self.tapped..).unwrap_or_default(), None);
        }
        self.tx_packets += self.wire.send(&mut self.backlog) as u64;
        self.tapped = self.backlog.len();
    }

    /// Sends a whole burst without copying it to the backlog, if nothing is waiting there.
    #[inline]
    pub fn send_burst<const N: usize>(&mut self, burst: &mut Batch<N>, drops: &mut Drops) {
        if self.is_up() && !self.has_backlog() && !self.taps.are_on() {
            self.tx_packets += self.wire.send(burst) as u64;
        }
        for packet in burst.drain(..) {
            self.enqueue(packet, drops);
        }
    }

    #[cold]
    pub fn keep_only_control(&mut self, drops: &mut Drops) {
        self.backlog.retain(|packet| {
            let keep = is_control(packet.bytes());
            if !keep {
                drops.record(DropReason::LinkDown, packet);
            }
            keep
        });
    }
}

pub fn is_control(frame: &[u8]) -> bool {
    ethernet::Header::of(frame).is_some_and(|header| header.ethertype() == ethernet::CONTROL)
}
