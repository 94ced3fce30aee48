//! A linecard's work on one frame: ingress, transit and egress, a file each.

mod buffer;
mod egress;
mod express;
mod ingress;
mod next_hops;
mod plain;
mod planned;
mod streams;
mod transit;
pub mod tunnel;

use alloc::boxed::Box;
use alloc::sync::Arc;
use core::net::IpAddr;

pub use buffer::Buffer;
pub use eddy_simd::Instructions;
pub use express::{BURST, Burst, Departures};
pub use plain::Plain;
pub use planned::{Planned, Policy, planned_label};
pub use streams::{Outlet, Stream, multicast_label};

use self::express::{Heads, Rewrites};
use self::next_hops::NextHops;
use crate::ddc::Table;
use crate::shares::Shares;
use crate::tables::Routes;
use crate::wire::{Shim, ethernet, field, ip, ipv4};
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

/// What the linecard must do with a frame. Any but a frame to be sent has lost at most its tag or label.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Send(LinkId),
    /// Copy it to each [`Outlet`] of this multicast stream.
    Spread(u16),
    /// A control message from a link.
    Control,
    /// Hand it to the slow path.
    Punt(Punt),
    Drop(DropReason),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Punt {
    /// ARP, or its counterpart in IPv6.
    Discovery {
        segment: u16,
    },
    /// IPv6 that may not leave its link.
    OnLink {
        segment: u16,
    },
    /// For one of the router's own addresses.
    ForRouter,
    /// The next hop's MAC address is not known.
    Unresolved(IpAddr),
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
            Self::Discovery { .. } | Self::OnLink { .. } | Self::ForRouter | Self::Unresolved(_) => None,
            Self::Unreachable => Some(DropReason::Unreachable),
            Self::NoRoute => Some(DropReason::NoRoute),
            Self::TtlExpired => Some(DropReason::TtlExpired),
            Self::TooBig { .. } => Some(DropReason::TooBig),
        }
    }
}

/// One of the linecard's ports or fabric links.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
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

/// Everything that one linecard reads and writes to forward a frame. No other thread touches it.
pub struct Forwarder {
    router: Destination,
    routes: Arc<Routes>,
    pub table: Table,
    /// For a scheme other than DDC. It is set before the first frame.
    pub planned: Option<Planned>,
    /// With load distribution. The express path neither counts nor moves flows, so it is then not to be used.
    pub shares: Option<Shares>,
    /// Sorted by [`Stream::key`].
    pub streams: Box<[Stream]>,
    /// For each link that carries no labels.
    pub plain: Box<[Option<Plain>; MAX_LINKS]>,
    links: [Link; MAX_LINKS],
    next_hops: NextHops,
    rewrites: Rewrites,
    heads: Heads,
    /// For the express path. They are the best that the processor has.
    pub instructions: Instructions,
}

impl Forwarder {
    /// `exits` has one for each of the router's ports.
    pub fn new(router: Destination, routes: Arc<Routes>, table: Table, exits: &[Exit]) -> Self {
        let (links, next_hops) = ([Link::default(); MAX_LINKS], NextHops::new(&routes, exits));
        let (rewrites, heads, instructions) =
            (Rewrites::new(table.links()), Heads::default(), Instructions::detect());
        let (streams, plain) = (Box::default(), Box::new([const { None }; MAX_LINKS]));
        Self {
            router,
            routes,
            table,
            planned: None,
            shares: None,
            streams,
            plain,
            links,
            next_hops,
            rewrites,
            heads,
            instructions,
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
        if core::mem::replace(&mut self.links[id.index()], link) != link {
            self.rewrites.forget();
        }
    }

    /// Takes over what the forwarder for the last network file has learned. `same_links` lead where they did.
    pub fn inherit(&mut self, old: &mut Self, same_links: LinkSet) {
        self.table.inherit(&old.table);
        for id in same_links.iter() {
            self.set_link(id, Link::new(self.link(id).mac(), old.link(id).neighbor(), self.link(id).mtu()));
        }
        core::mem::swap(&mut self.next_hops.neighbors, &mut old.next_hops.neighbors);
        self.refresh_gateways();
        self.inherit_streams(old, same_links);
        self.shares.iter_mut().zip(&old.shares).for_each(|(shares, old)| shares.inherit(old));
        if let (Some(planned), Some(old)) = (&self.planned, &old.planned) {
            planned.transitions.set(old.transitions.get());
        }
    }

    /// Whether a packet with this label has arrived.
    #[inline(always)]
    fn is_home(&self, destination: Destination) -> bool {
        destination == self.router || self.table.is_home(destination)
    }
}

/// The start of the IP header, in a frame that has `gap` bytes between that and the Ethernet header.
fn ip_header(frame: &mut [u8], gap: usize) -> Result<&mut [u8; ipv4::LEN], DropReason> {
    frame.get_mut(ethernet::LEN + gap..).and_then(<[u8]>::first_chunk_mut).ok_or(DropReason::Truncated)
}

/// Gives a new Ethernet header, with a tag unless `vlan` is 0, to a frame that has a label of `label` bytes.
fn frame_plainly(
    frame: &mut impl Frame,
    label: usize,
    [to, from]: [Mac; 2],
    vlan: u16,
) -> Result<(), DropReason> {
    let tag = if vlan == 0 { 0 } else { ethernet::TAG_LEN };
    let bytes = match label.checked_sub(tag) {
        Some(spare) => frame.shrink_front(spare as u16),
        None => frame.grow_front(tag as u16).ok_or(DropReason::NoBuffer)?,
    };
    let header = ethernet::Header::new(to, from, ip::ethertype(ip_header(bytes, tag)?)).0;
    bytes[..12].copy_from_slice(&header[..12]);
    bytes[12..][..tag].copy_from_slice(&ethernet::tag(vlan)[..tag]);
    bytes[12 + tag..][..2].copy_from_slice(&header[12..]);
    Ok(())
}

/// The IP packet of a frame that was punted, with or without a label.
pub fn ip_packet(frame: &[u8]) -> &[u8] {
    let labelled = ethernet::Header::of(frame).is_some_and(|header| header.ethertype() == ethernet::MPLS);
    frame.get(if labelled { LABELLED_LEN } else { ethernet::LEN }..).unwrap_or_default()
}

/// The label of a frame, if it has one.
#[inline(always)]
pub fn label(frame: &[u8]) -> Option<Shim> {
    Shim::parse(label_bytes(frame)?)
}

#[inline(always)]
fn label_bytes(frame: &[u8]) -> Option<[u8; Shim::LEN]> {
    let start = frame.first_chunk::<LABELLED_LEN>()?;
    (field(start, 12) == ethernet::MPLS.to_be_bytes()).then(|| field(start, ethernet::LEN))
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
