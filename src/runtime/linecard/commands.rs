//! What a linecard does for the other threads, between bursts.

use eddy_pipelines::LinkId;
use eddy_pipelines::forward::MAX_LINKS;
use eddy_pipelines::wire::control::Kind;

use super::messages::{Command, Notice};
use super::{Linecard, Mbuf};

/// Between two rounds. It covers the first carrier of every link, which must precede any packet.
const MAX_COMMANDS: usize = MAX_LINKS;

impl Linecard {
    /// Returns how many commands there were.
    #[inline]
    pub(super) fn obey_commands(&mut self) -> usize {
        let mut count = 0;
        // `is_empty` is two loads; `try_recv` on an empty channel is a full fence.
        while count < MAX_COMMANDS
            && !self.channels.commands.is_empty()
            && let Ok(command) = self.channels.commands.try_recv()
        {
            self.obey(command);
            count += 1;
        }
        count
    }

    #[cold]
    fn obey(&mut self, command: Command) {
        match command {
            Command::Carrier { link, carrier } => self.set_carrier(link, carrier),
            Command::PortCarrier { port, carrier } => self.forwarder.set_carrier(port, carrier),
            Command::Reopened { link, wire, socket } => {
                let _wire = std::mem::replace(&mut self.links[link.index()].wire, wire);
                let _socket = self.sleeper.as_mut().and_then(|sleeper| sleeper.replace_socket(link, socket));
                let _ = self.channels.notices.try_send(Notice::Retired { _wire, _socket });
            }
            Command::SetNeighbor { address, mac } => self.forwarder.set_neighbor(address, mac),
            Command::Transmit { link, packet } => self.enqueue(link, packet),
            Command::Originate(mut packet) => {
                let verdict = self.forwarder.originate(&mut Mbuf(&mut packet));
                self.settle(LinkId::default(), verdict, packet);
            }
            Command::Routing { link, body } => {
                if self.links[link.index()].is_up() {
                    self.send_control(link, Kind::Routing, body.bytes());
                }
            }
            Command::Orders(batch) => self.obey_orders(batch),
            Command::Move(change) => self.forwarder.shares.iter_mut().for_each(|shares| shares.obey(change)),
            Command::Meter(meter) => self.swap_meter(meter),
            Command::Abandon(link) => {
                self.judge(link, |liveness, _| liveness.abandon());
                // An order that came late may have left a pending vnode on a link that was already dead.
                if !self.links[link.index()].is_up() {
                    self.forwarder.table.fail_link(link);
                }
            }
            Command::Film(mut film) => {
                self.fill(&mut film);
                // There is one film and room for one.
                let _ = self.channels.films.try_send(film);
            }
            Command::Tap { link: Some(link), tap, on } => self.links[link.index()].taps.set(tap, on),
            Command::Tap { link: None, tap, on } => self.drops.taps.set(tap, on),
            Command::Refit(fitting) => self.refit(fitting),
            Command::Stop => self.stopping = true,
        }
    }
}
