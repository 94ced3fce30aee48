use std::ptr::NonNull;

use dpdk_sys as sys;

use crate::error::{Error, c_string};
use crate::{Eal, Packet};

/// A pool of packet buffers. It is never freed, so no packet outlives it.
#[derive(Clone, Copy, Debug)]
pub struct Pool(pub(crate) NonNull<sys::rte_mempool>);

// SAFETY: the default mempool has many producers and consumers, and a cache for each lcore.
unsafe impl Send for Pool {}
// SAFETY: as above.
unsafe impl Sync for Pool {}

impl Pool {
    /// A pool of `count` buffers for frames of up to `room` bytes. Each lcore keeps about `cache` to itself.
    pub fn new(_: Eal, name: &str, count: u32, cache: u32, room: u16) -> Result<Self, Error> {
        let name = c_string(name)?;
        let size = room.saturating_add(sys::RTE_PKTMBUF_HEADROOM as u16);
        // SAFETY: DPDK has started, and copies the name.
        let pool =
            unsafe { sys::rte_pktmbuf_pool_create(name.as_ptr(), count, cache, 0, size, sys::SOCKET_ID_ANY) };
        NonNull::new(pool).map(Self).ok_or_else(|| Error::last("make the pool of packet buffers"))
    }

    /// A packet that holds a copy of `frame`, unless the pool is empty or the frame does not fit.
    pub fn packet(&self, frame: &[u8]) -> Option<Packet> {
        // SAFETY: the pool is alive.
        let mbuf = NonNull::new(unsafe { sys::rte_pktmbuf_alloc(self.0.as_ptr()) })?;
        // SAFETY: nobody else has a buffer that was just allocated.
        let mut packet = unsafe { Packet::from_raw(mbuf) };
        packet.append(frame).then_some(packet)
    }

    /// Buffers that nobody holds, those in caches included.
    pub fn free_count(&self) -> u32 {
        // SAFETY: the pool is alive.
        unsafe { sys::rte_mempool_avail_count(self.0.as_ptr()) }
    }
}
