//! DPDK's packets, as the pipelines see them.

use eddy_dpdk::Packet;
use eddy_pipelines::forward::{Burst, Frame};

pub struct Mbuf<'a>(pub &'a mut Packet);
pub struct Mbufs<'a>(pub &'a mut [Packet]);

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
