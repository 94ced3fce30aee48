//! A linecard's work on one frame: ingress, transit and egress, a file each.

mod egress;
mod express;
mod heads;
mod ingress;
mod planned;
mod transit;
pub mod tunnel;

use alloc::boxed::Box;
use alloc::sync::Arc;
use core::net::Ipv4Addr;

pub use express::{BURST, Burst, Departures};
pub use planned::{Planned, Policy, planned_label};

use crate::ddc::Table;
use crate::tables::{Fib, Neighbors};
use crate::wire::{Shim, ethernet};
use crate::{Destination, DropReason, LinkId, LinkSet, Mac};

/// Ports and fabric links on one linecard.
pub const MAX_LINKS: usize = LinkSet::<1>::CAPACITY;
/// The Ethernet header and the label.
const LABELLED_LEN: usize = ethernet::LEN + Shim::LEN;

/// A frame in a buffer that has room before it. Each method returns the frame as it then is.
pub trait Frame {
    fn bytes(&mut self) -> &mut [u8];
    /// Adds `count` bytes of any value at the start. `None` if there is no room.
    fn grow_front(&mut self, count: u16) -> Option<&mut [u8]>;
    fn shrink_front(&mut self, count: u16) -> &mut [u8];
}

impl<F: Frame> Frame for &mut F {
    fn bytes(&mut self) -> &mut [u8] {
        F::bytes(self)
    }

    fn grow_front(&mut self, count: u16) -> Option<&mut [u8]> {
        F::grow_front(self, count)
    }

    fn shrink_front(&mut self, count: u16) -> &mut [u8] {
        F::shrink_front(self, count)
    }
}

/// What the linecard must do with a frame. Only a frame to be sent has been changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Send(LinkId),
    /// A control message from a link.
    Control,
    /// Hand it to the slow path.
    Punt(Punt),
    Drop(DropReason),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Punt {
    Arp,
    /// For one of the router's own addresses.
    ForRouter,
    /// The next hop's MAC address is not known.
    Unresolved(Ipv4Addr),
    // The rest are drops whose source is owed an ICMP error.
    NoRoute,
    Unreachable,
    TtlExpired,
    TooBig {
        mtu: u16,
    },
}

impl Punt {
    pub fn drop_reason(self) -> Option<DropReason> {
        match self {
            Self::Arp | Self::ForRouter | Self::Unresolved(_) => None,
            Self::Unreachable => Some(DropReason::Unreachable),
            Self::NoRoute => Some(DropReason::NoRoute),
            Self::TtlExpired => Some(DropReason::TtlExpired),
            Self::TooBig { .. } => Some(DropReason::TooBig),
        }
    }
}

/// One of the linecard's ports or fabric links.
#[derive(Clone, Copy, Debug, Default)]
pub struct Link {
    /// From this end to the neighbouring router, for labelled frames.
    header: ethernet::Header,
    max_frame: u16,
}

impl Link {
    pub fn new(mac: Mac, neighbor: Mac, mtu: u16) -> Self {
        let max_frame = mtu.saturating_add(ethernet::LEN as u16);
        Self { header: ethernet::Header::new(neighbor, mac, ethernet::MPLS), max_frame }
    }

    #[inline]
    pub fn mac(&self) -> Mac {
        self.header.from()
    }

    pub fn neighbor(&self) -> Mac {
        self.header.to()
    }

    pub fn mtu(&self) -> u16 {
        self.max_frame.saturating_sub(ethernet::LEN as u16)
    }

    /// Writes the start of a frame that leaves on this link.
    #[inline]
    fn write_label(&self, start: &mut [u8; LABELLED_LEN], shim: Shim) {
        start[..ethernet::LEN].copy_from_slice(&self.header.0);
        start[ethernet::LEN..].copy_from_slice(&shim.to_bytes());
    }

    /// Checks that a frame of `length` bytes fits, of which `label` are not the source's to spend.
    #[inline]
    fn fits(&self, length: usize, label: usize) -> Result<(), Verdict> {
        if length <= self.max_frame.into() {
            return Ok(());
        }
        Err(Verdict::Punt(Punt::TooBig { mtu: self.mtu().saturating_sub(label as u16) }))
    }
}

/// How this linecard reaches one of the router's ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Port(LinkId),
    /// The port is on the linecard at the other end of this link.
    Fabric(LinkId),
}

/// A next hop that routes name.
#[derive(Clone, Copy, Debug)]
pub struct Gateway {
    pub address: Ipv4Addr,
    pub exit: Exit,
    pub mac: Option<Mac>,
}

/// A next hop with its Ethernet header made ahead. No frame fits one that is not ready.
#[derive(Clone, Copy, Debug, Default)]
struct Adjacency {
    header: ethernet::Header,
    max_frame: u16,
    port: LinkId,
}

/// Everything that one linecard reads and writes to forward a frame. No other thread touches it.
pub struct Forwarder {
    router: Destination,
    fib: Arc<Fib>,
    pub table: Table,
    /// For a scheme other than DDC.
    pub planned: Option<Planned>,
    links: [Link; MAX_LINKS],
    /// Indexed by the number in `Target::Connected`.
    exits: Box<[Exit]>,
    /// Indexed by the number in `Target::Gateway`, and sorted by address.
    gateways: Box<[Gateway]>,
    /// One for each gateway.
    adjacencies: Box<[Adjacency]>,
    neighbors: Neighbors,
}

impl Forwarder {
    /// # Panics
    /// If `gateways` is not sorted by address.
    pub fn new(
        router: Destination,
        fib: Arc<Fib>,
        table: Table,
        exits: Box<[Exit]>,
        gateways: Box<[Gateway]>,
    ) -> Self {
        assert!(gateways.is_sorted_by_key(|gateway| gateway.address));
        let links = [Link::default(); MAX_LINKS];
        let adjacencies = gateways.iter().map(|_| Adjacency::default()).collect();
        Self {
            router,
            fib,
            table,
            planned: None,
            links,
            exits,
            gateways,
            adjacencies,
            neighbors: Neighbors::default(),
        }
    }

    pub fn router(&self) -> Destination {
        self.router
    }

    #[inline]
    pub fn link(&self, link: LinkId) -> &Link {
        &self.links[link.index() % MAX_LINKS]
    }

    pub fn set_link(&mut self, id: LinkId, link: Link) {
        self.links[id.index()] = link;
    }

    /// Records a host's MAC address, or forgets it. Its port has been set.
    pub fn set_neighbor(&mut self, address: Ipv4Addr, mac: Option<Mac>) {
        match mac {
            Some(mac) => self.neighbors.insert(address, mac),
            None => self.neighbors.remove(address),
        }
        if let Ok(number) = self.gateways.binary_search_by_key(&address, |gateway| gateway.address) {
            self.gateways[number].mac = mac;
            self.adjacencies[number] = self.adjacency(self.gateways[number]);
        }
    }

    /// A host on the subnet of the router's port of this number.
    #[inline]
    fn connected(&self, port: u16, address: Ipv4Addr) -> Gateway {
        Gateway { address, exit: self.exits[usize::from(port)], mac: self.neighbors.get(address) }
    }

    #[inline]
    fn adjacency(&self, gateway: Gateway) -> Adjacency {
        let (Exit::Port(port), Some(mac)) = (gateway.exit, gateway.mac) else { return Adjacency::default() };
        let link = self.link(port);
        Adjacency {
            header: ethernet::Header::new(mac, link.mac(), ethernet::IPV4),
            max_frame: link.max_frame,
            port,
        }
    }
}

/// The IP packet of a frame that was punted, with or without a label.
pub fn ip_packet(frame: &[u8]) -> &[u8] {
    let labelled = ethernet::Header::of(frame).is_some_and(|header| header.ethertype() == ethernet::MPLS);
    frame.get(if labelled { LABELLED_LEN } else { ethernet::LEN }..).unwrap_or_default()
}

/// The label of a frame, if it has one.
pub fn label(frame: &[u8]) -> Option<Shim> {
    let start = frame.first_chunk::<LABELLED_LEN>()?;
    let is_labelled = ethernet::Header::of(start)?.ethertype() == ethernet::MPLS;
    Shim::parse(crate::wire::field(start, ethernet::LEN)).filter(|_| is_labelled)
}

/// Lets a step end early with `?`.
type Step = Result<Verdict, Verdict>;

#[inline]
fn finish(step: Step) -> Verdict {
    step.unwrap_or_else(|verdict| verdict)
}

impl From<DropReason> for Verdict {
    #[inline]
    fn from(reason: DropReason) -> Self {
        if reason == DropReason::Unreachable { Self::Punt(Punt::Unreachable) } else { Self::Drop(reason) }
    }
}
