//! DPDK's packets, as the pipelines see them, and the express path as compiled for this processor.

use eddy_dpdk::Packet;
use eddy_dpdk::cpu::with_best_instructions;
use eddy_pipelines::LinkId;
use eddy_pipelines::forward::{Burst, Departures, Forwarder, Frame};

pub struct Mbuf<'a>(pub &'a mut Packet);
pub struct Mbufs<'a>(pub &'a mut [Packet]);

#[inline]
pub fn express_from_host(forwarder: &Forwarder, port: LinkId, mut burst: impl Burst) -> Departures {
    with_best_instructions(
        forwarder,
        #[inline(always)]
        move |forwarder| forwarder.express_from_host(port, &mut burst),
    )
}

#[inline]
pub fn express_from_link(forwarder: &Forwarder, link: LinkId, mut burst: impl Burst) -> Departures {
    with_best_instructions(
        forwarder,
        #[inline(always)]
        move |forwarder| forwarder.express_from_link(link, &mut burst),
    )
}

impl Frame for Mbuf<'_> {
    #[inline]
    fn bytes(&mut self) -> &mut [u8] {
        self.0.bytes_mut()
    }

    #[inline]
    fn grow_front(&mut self, count: u16) -> Option<&mut [u8]> {
        self.0.grow_front(count)
    }

    #[inline]
    fn shrink_front(&mut self, count: u16) -> &mut [u8] {
        self.0.shrink_front(count)
    }
}

impl Burst for Mbufs<'_> {
    #[inline]
    fn frames(&mut self) -> impl Iterator<Item = impl Frame> {
        self.0.iter_mut().map(Mbuf)
    }
}

#[cfg(test)]
mod tests {
    use eddy_pipelines::ddc::{Direction, Priority, Reversal, Signalling, Table};
    use eddy_pipelines::forward::{BURST, Buffer, Exit, Link};
    use eddy_pipelines::tables::{Fib, Gateway, Routes, Target};
    use eddy_pipelines::wire::{ethernet, ipv4};
    use eddy_pipelines::{Destination, Mac};

    use super::*;

    const MAC: Mac = Mac([2; 6]);
    const HOSTS: LinkId = LinkId(0);

    /// Router `id` of a chain from 1 to 3, behind which is every address.
    fn router(id: u16) -> Forwarder {
        let target = if id == 3 { Target::Gateway(0) } else { Target::Remote(Destination(3)) };
        let fib = Fib::new([([0; 4].into(), 0, target)], |_| ());
        let mut table = Table::new(4, 4, id.into(), Reversal::Full, Signalling::Eager);
        let links = [(1, Direction::In), (2, Direction::Out), (3, Direction::Out)];
        table.install(Destination(3), links.map(|(link, direction)| (LinkId(link), direction, Priority(0))));
        let gateway = Gateway { address: [1; 4].into(), segment: 0 };
        let routes = Routes { gateways: vec![gateway], ..Routes::new(fib) };
        let mut router = Forwarder::new(Destination(id), routes.into(), table, &[Exit::Port(HOSTS)]);
        (0..4).for_each(|link| router.set_link(LinkId(link), Link::new(MAC, MAC, 1500)));
        router.set_neighbor(gateway.address, Some(MAC));
        router
    }

    /// Any packet, now and then with a bit wrong.
    fn frame(rng: &mut fastrand::Rng) -> Buffer {
        let header = ipv4::header(rng.u32(..).into(), rng.u32(..).into(), rng.u8(5..19), 26);
        let link_header = ethernet::Header::new(MAC, MAC, ethernet::IPV4);
        let mut bytes = [&link_header.0[..], &header, &[rng.u8(..); 26]].concat();
        if let Some(byte) = bytes.get_mut(rng.usize(..200)) {
            *byte ^= 1 << rng.u8(..8);
        }
        Buffer::new(&bytes)
    }

    #[test]
    fn the_best_instructions_give_the_same_bytes_as_the_portable_ones() {
        let (mut rng, chain, mut delivered) = (fastrand::Rng::with_seed(1), [1, 2, 3].map(router), 0);
        for size in (0..=BURST).cycle().take(1300) {
            let mut best: Vec<_> = (0..size).map(|_| frame(&mut rng)).collect();
            let mut portable = best.clone();
            for (number, router) in chain.iter().enumerate() {
                let (ours, theirs) = (&mut best[..], &mut &mut portable[..]);
                let links = match number {
                    0 => [express_from_host(router, HOSTS, ours), router.express_from_host(HOSTS, theirs)],
                    _ => [
                        express_from_link(router, LinkId(1), ours),
                        router.express_from_link(LinkId(1), theirs),
                    ],
                }
                .map(|departures| (0..size).map(|frame| departures.link(frame)).collect::<Vec<_>>());
                assert_eq!((&links[0], &best), (&links[1], &portable));
                delivered += links[0].iter().filter(|&&link| link == Some(HOSTS)).count();
            }
        }
        assert!(delivered > 10_000, "{delivered}");
    }
}
