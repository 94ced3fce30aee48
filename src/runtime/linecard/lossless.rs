//! A linecard in lossless mode. Packets that follow the plan wait in its queues for credit; everything
//! else, hellos and control messages too, goes straight to the link and is never paused.

use std::time::Duration;

use eddy_dpdk::Packet;
use eddy_pipelines::forward::{self, BURST, Verdict};
use eddy_pipelines::lossless::{Charge, Credits, PORT_BUFFER, Queues, Releases};
use eddy_pipelines::wire::control::Kind;
use eddy_pipelines::{DropReason, LinkId, LinkSet};

use super::{Linecard, Mbuf};
use crate::plan::Peer;

/// The longest that a lost message holds up a link.
const REMINDER: Duration = Duration::from_millis(20);

enum Control {
    /// A host is paused by not reading its port.
    Hosts(Credits),
    Router(Credits),
    Fabric {
        linecard: u8,
        releases: Box<Releases>,
    },
}

pub struct Lossless {
    linecard: u8,
    links: Vec<Control>,
    queues: Queues<Packet>,
    next_reminder: Duration,
}

impl Lossless {
    /// The most packets that a router with this many ports holds. Those that lose their link start afresh
    /// with no charge, which takes the second half.
    pub fn capacity(ports: usize) -> u32 {
        2 * PORT_BUFFER * ports as u32
    }

    pub fn new(linecard: usize, peers: &[Peer], router_ports: usize, channels: u8) -> Self {
        let control = |peer: &Peer| match *peer {
            Peer::Hosts => Control::Hosts(Credits::new(1)),
            Peer::Router { .. } => Control::Router(Credits::new(channels)),
            Peer::Linecard(other) => Control::Fabric { linecard: other as u8, releases: Box::default() },
        };
        let (links, queues) =
            (peers.iter().map(control).collect(), Queues::new(Self::capacity(router_ports)));
        Self { linecard: linecard as u8, links, queues, next_reminder: Duration::ZERO }
    }

    /// The ports that have no room for another burst from their hosts.
    pub fn paused_ports(&self) -> LinkSet {
        let is_full = |control: &Control| matches!(control, Control::Hosts(credits) if credits.held() + BURST as u32 > PORT_BUFFER);
        (0..)
            .map(LinkId)
            .zip(&self.links)
            .filter(|(_, control)| is_full(control))
            .map(|(link, _)| link)
            .collect()
    }

    pub fn next_reminder(&self) -> Duration {
        self.next_reminder
    }

    /// Returns whether the message was well formed.
    pub fn hear(&mut self, link: LinkId, body: &[u8]) -> bool {
        // A router's fabric links come after its ports.
        let (ports, rest) = self.links.split_at_mut(link.index());
        match &mut rest[0] {
            Control::Hosts(_) => false,
            Control::Router(credits) => credits.hear(body),
            Control::Fabric { releases, .. } => {
                releases.hear(body, |port, channel, packets| {
                    if let Some(Control::Hosts(credits) | Control::Router(credits)) =
                        ports.get_mut(port.index())
                    {
                        credits.release(channel, packets);
                    }
                });
                true
            }
        }
    }

    /// Charges a frame that has just come in, if it is lossless.
    fn charge(&mut self, link: LinkId, frame: &[u8], policy: &forward::Policy) -> Option<Charge> {
        let (credits, channel) = match &mut self.links[link.index()] {
            Control::Fabric { .. } => return Charge::read(frame),
            Control::Router(credits) => (credits, forward::planned_label(frame)?.channel()),
            Control::Hosts(credits) => (credits, policy.covers(frame).then_some(0)?),
        };
        credits.charge(channel);
        Some(Charge { linecard: self.linecard, link, channel })
    }

    fn release(&mut self, charge: Option<Charge>) {
        let Some(Charge { linecard: owner, link, channel }) = charge else { return };
        if owner != self.linecard {
            for control in &mut self.links {
                if let Control::Fabric { linecard, releases } = control
                    && *linecard == owner
                {
                    releases.add(link, channel);
                }
            }
        } else if let Some(Control::Hosts(credits) | Control::Router(credits)) =
            self.links.get_mut(link.index())
        {
            credits.release(channel, 1);
        }
    }
}

impl Linecard {
    /// `None` for a frame that is not lossless, or a router that is not.
    pub(super) fn charge(&mut self, link: LinkId, frame: &[u8]) -> Option<Charge> {
        self.lossless.as_mut()?.charge(link, frame, self.forwarder.planned.as_ref()?.policy())
    }

    /// Queues a packet that must wait for credit. Gives any other back, with its charge released.
    pub(super) fn hold(
        &mut self,
        verdict: Verdict,
        packet: Packet,
        charge: Option<Charge>,
    ) -> Option<Packet> {
        let Some(lossless) = &mut self.lossless else { return Some(packet) };
        let channel = forward::planned_label(packet.bytes()).map(|shim| shim.channel());
        let is_by_ddc =
            forward::label(packet.bytes()).is_some_and(|shim| shim.destination() != self.forwarder.router());
        match verdict {
            Verdict::Send(link) if (channel.is_some() || (charge.is_some() && !is_by_ddc)) => {
                if lossless.queues.push(link, channel.unwrap_or(0), packet, charge).is_err() {
                    lossless.release(charge);
                    self.drops.count(DropReason::QueueFull);
                }
                None
            }
            _ => {
                lossless.release(charge);
                Some(packet)
            }
        }
    }

    /// Moves to the links what has credit, and tells neighbours of theirs. Returns how many it moved.
    pub(super) fn serve_queues(&mut self) -> usize {
        let Some(lossless) = &mut self.lossless else { return 0 };
        let mut moved = 0;
        for id in lossless.queues.waiting().iter() {
            let link = &mut self.links[id.index()];
            // A host's port keeps its packets while it has no carrier.
            while link.has_room() && (link.is_up() || link.liveness.is_some()) {
                let control = &mut lossless.links[id.index()];
                let take_credit = |channel| {
                    if let Control::Router(credits) = control { credits.take(channel) } else { true }
                };
                let Some((mut packet, charge)) = lossless.queues.pop(id, take_credit) else { break };
                match (&lossless.links[id.index()], charge) {
                    (Control::Fabric { .. }, Some(charge)) if link.is_up() => {
                        charge.write(packet.bytes_mut())
                    }
                    _ => lossless.release(charge),
                }
                link.enqueue(packet, &mut self.drops);
                moved += 1;
            }
        }
        let reminds = self.now >= lossless.next_reminder;
        if reminds {
            lossless.next_reminder = self.now + REMINDER;
        }
        for link in self.link_ids() {
            self.send_credits(link, reminds);
        }
        moved
    }

    fn send_credits(&mut self, link: LinkId, reminds: bool) {
        let Some(lossless) = self.lossless.as_mut().filter(|_| self.links[link.index()].is_up()) else {
            return;
        };
        let message = match &mut lossless.links[link.index()] {
            Control::Hosts(_) => None,
            Control::Router(credits) => {
                reminds.then(|| credits.remind());
                credits.poll_message()
            }
            Control::Fabric { releases, .. } => {
                reminds.then(|| releases.remind());
                releases.poll_message()
            }
        };
        if let Some(body) = message {
            self.send_control(link, Kind::Credits, &body);
        }
    }

    /// Frees the charge that a frame took to a fabric link that has failed.
    pub(super) fn uncharge(&mut self, link: LinkId, frame: &[u8]) {
        if let Some(lossless) = &mut self.lossless
            && matches!(lossless.links[link.index()], Control::Fabric { .. })
        {
            lossless.release(Charge::read(frame));
        }
    }

    /// Finds another way for the packets that were waiting for credit on a link that has failed. Holding
    /// no charge, they can start afresh on any tree and still close no cycle of buffers.
    pub(super) fn abandon_queues(&mut self, link: LinkId) {
        while let Some(lossless) = &mut self.lossless {
            if let Control::Router(credits) = &mut lossless.links[link.index()] {
                credits.reset();
            }
            let Some((mut packet, charge)) = lossless.queues.pop(link, |_| true) else { return };
            lossless.release(charge);
            let verdict = self.forwarder.reroute(&mut Mbuf(&mut packet));
            self.settle(link, verdict, packet);
        }
    }
}
