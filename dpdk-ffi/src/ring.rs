//! A queue of packets from one thread to one other.

use std::ptr::{NonNull, null_mut};

use dpdk_sys as sys;

use crate::Eal;
use crate::error::{Error, c_string};
use crate::packet::{Batch, fill, offer};

pub struct Producer(NonNull<sys::rte_ring>);
pub struct Consumer(NonNull<sys::rte_ring>);

// SAFETY: a ring has one producer, which needs `&mut self`, and is never freed.
unsafe impl Send for Producer {}
// SAFETY: likewise for its one consumer.
unsafe impl Send for Consumer {}

/// A ring that holds `size - 1` packets. `size` is a power of two.
pub fn ring(_: Eal, name: &str, size: u32) -> Result<(Producer, Consumer), Error> {
    let name = c_string(name)?;
    let flags = sys::RING_F_SP_ENQ | sys::RING_F_SC_DEQ;
    // SAFETY: DPDK has started, and copies the name.
    let ring = unsafe { sys::rte_ring_create(name.as_ptr(), size, sys::SOCKET_ID_ANY, flags) };
    let ring = NonNull::new(ring).ok_or_else(|| Error::last("make a ring"))?;
    Ok((Producer(ring), Consumer(ring)))
}

impl Producer {
    /// Sends from the front of `batch`, and leaves in it what does not fit.
    #[inline]
    pub fn send<const N: usize>(&mut self, batch: &mut Batch<N>) -> usize {
        // SAFETY: this is the only producer, and the call returns how many it took.
        unsafe {
            offer(batch, |array, count| {
                sys::rte_ring_sp_enqueue_burst(self.0.as_ptr(), array.cast(), count.into(), null_mut()) as u16
            })
        }
    }
}

impl Consumer {
    #[inline]
    pub fn receive<const N: usize>(&mut self, batch: &mut Batch<N>) -> usize {
        // SAFETY: this is the only consumer, and the producer gave up what it sent.
        unsafe {
            fill(batch, |array, room| {
                sys::rte_ring_sc_dequeue_burst(self.0.as_ptr(), array.cast(), room.into(), null_mut()) as u16
            })
        }
    }
}
