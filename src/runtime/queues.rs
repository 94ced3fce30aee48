//! A port, as its linecard sees it.

use eddy_dpdk::Batch;

pub struct Queues {
    device: eddy_dpdk::Queues,
}

impl Queues {
    pub fn new(device: eddy_dpdk::Queues) -> Self {
        Self { device }
    }

    /// Adds to the end of `batch`, and returns how many it added.
    #[inline]
    pub fn receive<const N: usize>(&mut self, batch: &mut Batch<N>) -> usize {
        self.device.receive(batch)
    }

    /// Sends from the front of `batch`, and leaves in it what the device refuses.
    #[inline]
    pub fn send<const N: usize>(&mut self, batch: &mut Batch<N>) -> usize {
        self.device.send(batch)
    }
}
