//! Turns the file's ports into running DPDK devices.

use std::sync::Arc;

use anyhow::{Context, anyhow};
use eddy_dpdk::os::PacketSocket;
use eddy_dpdk::{Device, Eal, Pool, PortConfig, Queues};
use eddy_pipelines::Mac;
use eddy_pipelines::wire::Shim;

use super::interfaces::{self, Interface};
use super::layout::Layout;
use crate::network::{Attachment, Router};

pub const DESCRIPTORS: u16 = 1024;
const MAX_MTU: u16 = 9600;
/// These move whatever fits a buffer, and some refuse to be told an MTU.
const SOFTWARE_DEVICES: [&str; 4] = ["net_memif", "net_pcap", "net_null", "net_ring"];

/// What is known of a port before DPDK starts.
pub struct PortSpec {
    pub device: String,
    pub interface: Option<Interface>,
    mtu: u16,
    is_link: bool,
}

impl PortSpec {
    pub fn is_pci(&self) -> bool {
        self.device.split(',').next().is_some_and(|name| name.contains(':'))
    }

    pub fn buffer_room(&self) -> u16 {
        buffer_room(self.mtu)
    }
}

/// The MTU and the headers that a driver puts before it. af_packet needs a power of two.
fn buffer_room(mtu: u16) -> u16 {
    (mtu + 128).next_power_of_two().max(2048)
}

#[derive(Clone)]
pub struct Port {
    pub device: eddy_dpdk::Port,
    pub mtu: u16,
    /// For a Linux interface: its index when it was opened, and DPDK's socket on it.
    pub socket: Option<(u32, Arc<PacketSocket>)>,
}

impl Port {
    pub fn mac(&self) -> Mac {
        Mac(self.device.mac())
    }

    /// Frames that were dropped before the linecard could read them.
    pub fn missed(&self) -> u64 {
        self.device.missed() + self.socket.as_ref().map_or(0, |(_, socket)| socket.dropped())
    }
}

pub fn describe(router: &Router, layout: &Layout) -> anyhow::Result<Vec<PortSpec>> {
    let present = interfaces::list()?;
    let describe = |(number, port): (usize, &crate::network::Port)| {
        let is_link = layout.places[number].far_end.is_some();
        match &port.attachment {
            Attachment::Device(device) => {
                let mtu = port.mtu.unwrap_or(if is_link { 1500 + Shim::LEN as u16 } else { 1500 });
                Ok(PortSpec { device: device.clone(), interface: None, mtu, is_link })
            }
            Attachment::Interface(name) => {
                let interface =
                    present.iter().find(|interface| interface.name == *name).ok_or_else(|| {
                        anyhow!(
                            "port {}: this machine has no interface {name:?}; `ip link` lists those it has",
                            port.name
                        )
                    })?;
                let mtu = interface.mtu.min(MAX_MTU.into()) as u16;
                let (frame, block) = (buffer_room(mtu), buffer_room(mtu).max(4096));
                let device = format!(
                    "net_af_packet{number},iface={name},framesz={frame},blocksz={block},framecnt={DESCRIPTORS}"
                );
                Ok(PortSpec { device, interface: Some(interface.clone()), mtu, is_link })
            }
        }
    };
    router.ports.iter().enumerate().map(describe).collect()
}

pub fn open(
    eal: Eal,
    pool: Pool,
    router: &Router,
    specs: Vec<PortSpec>,
) -> anyhow::Result<(Vec<Port>, Vec<Queues>)> {
    let open_named = |(port, spec): (&crate::network::Port, PortSpec)| {
        open_one(eal, pool, &spec, port.mac).with_context(|| format!("port {}", port.name))
    };
    router.ports.iter().zip(specs).map(open_named).collect()
}

fn open_one(eal: Eal, pool: Pool, spec: &PortSpec, mac: Option<Mac>) -> anyhow::Result<(Port, Queues)> {
    let cure = match spec.interface {
        Some(_) => "a Linux interface needs root, or CAP_NET_RAW and CAP_NET_ADMIN",
        None if spec.is_pci() => "check the address, and bind the device to vfio-pci with dpdk-devbind.py",
        None => "check the device string, and that its DPDK driver is installed",
    };
    let device = Device::probe(eal, &spec.device).map_err(|error| anyhow!("{error}; {cure}"))?;
    let keeps_own_mtu =
        spec.interface.is_some() || SOFTWARE_DEVICES.iter().any(|name| spec.device.starts_with(name));
    let config = PortConfig {
        mtu: (!keeps_own_mtu).then_some(spec.mtu),
        descriptors: DESCRIPTORS,
        mac: mac.map(|mac| mac.0),
        // A link has one neighbour, which may not have learned this end's address yet.
        promiscuous: spec.is_link,
    };
    let (device, queues) =
        device.start(&config, pool).map_err(|error| anyhow!("{error}; check `mtu` and `mbufs`"))?;
    let mut port = Port { device, mtu: spec.mtu, socket: None };
    if let Some(interface) = &spec.interface {
        let socket =
            PacketSocket::find(interface.index).context("cannot find DPDK's socket on the interface")?;
        socket.ignore_outgoing().context("cannot set up DPDK's socket; Linux 4.20 or later is needed")?;
        port.socket = Some((interface.index, Arc::new(socket)));
    }
    Ok((port, queues))
}
