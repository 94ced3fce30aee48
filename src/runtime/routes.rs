//! Every prefix in the network, as this router sees it.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use anyhow::ensure;
use eddy_pipelines::tables::{Fib, Neighbors, Target};
use ipnet::{IpNet, Ipv4Net};

use super::Site;
use crate::network::Router;

/// RFC 1812 §5.3.7.
const MARTIANS: [(Ipv4Addr, u8); 3] =
    [(Ipv4Addr::UNSPECIFIED, 8), (Ipv4Addr::new(127, 0, 0, 0), 8), (Ipv4Addr::new(224, 0, 0, 0), 3)];

pub struct Routes {
    pub fib: Arc<Fib>,
    /// This router's next hops, in order, each with its port.
    pub gateways: Vec<(Ipv4Addr, usize)>,
}

/// Where a prefix leads.
pub enum Way {
    Router(usize),
    Gateway(Ipv4Addr),
    Port(usize),
    Local,
}

impl Routes {
    pub fn new(site: &Site) -> anyhow::Result<Self> {
        let router = site.router();
        ensure!(
            router.neighbors.len() <= Neighbors::CAPACITY,
            "router {} has more than {} static neighbors; remove some",
            router.name,
            Neighbors::CAPACITY
        );
        let next_hops: BTreeSet<Ipv4Addr> =
            router.routes.iter().filter_map(|route| ipv4(route.next_hop)).collect();
        let gateways: Vec<_> =
            next_hops.into_iter().filter_map(|hop| Some((hop, subnet_of(router, hop)?.0))).collect();
        let target = |way| match way {
            Way::Router(number) => Target::Remote(site.network.routers[number].id),
            Way::Gateway(address) => {
                Target::Gateway(gateways.partition_point(|&(hop, _)| hop < address) as u32)
            }
            Way::Port(port) => Target::Connected(port as u16),
            Way::Local => Target::Local,
        };
        let mut routes: Vec<_> =
            all(site).map(|(prefix, way)| (prefix.addr(), prefix.prefix_len(), target(way))).collect();
        let broadcasts =
            addresses(router).filter(|(_, own)| own.prefix_len() < 31).map(|(_, own)| (own.broadcast(), 32));
        routes.extend(
            MARTIANS
                .into_iter()
                .chain(broadcasts)
                .map(|(address, length)| (address, length, Target::Martian)),
        );
        // A lab's few prefixes are not worth 2 MiB a page.
        let is_large = routes.len() >= 256;
        let fib = Fib::new(routes, |memory| {
            if is_large {
                eddy_dpdk::os::prefer_hugepages(memory);
            }
        });
        Ok(Self { fib: Arc::new(fib), gateways })
    }
}

/// The IPv4 prefixes. Where two are equal, the later one counts.
pub fn all(site: &Site) -> impl Iterator<Item = (Ipv4Net, Way)> {
    let behind_routers = site.network.routers.iter().enumerate().flat_map(move |(number, router)| {
        let way = move |own_way| if number == site.number { own_way } else { Way::Router(number) };
        let routed = router.routes.iter().filter_map(move |route| match (route.prefix, route.next_hop) {
            (IpNet::V4(prefix), IpAddr::V4(next_hop)) => Some((prefix, way(Way::Gateway(next_hop)))),
            _ => None,
        });
        routed.chain(addresses(router).map(move |(port, address)| (address.trunc(), way(Way::Port(port)))))
    });
    behind_routers.chain(addresses(site.router()).map(|(_, address)| (address.addr().into(), Way::Local)))
}

/// A router's own IPv4 addresses, each with its port.
pub fn addresses(router: &Router) -> impl Iterator<Item = (usize, Ipv4Net)> {
    router.ports.iter().enumerate().flat_map(|(number, port)| {
        port.addresses.iter().filter_map(move |address| match address {
            IpNet::V4(address) => Some((number, *address)),
            IpNet::V6(_) => None,
        })
    })
}

/// The port whose subnet holds `host`, and the router's address on that subnet.
pub fn subnet_of(router: &Router, host: Ipv4Addr) -> Option<(usize, Ipv4Addr)> {
    addresses(router).find(|(_, own)| own.contains(&host)).map(|(port, own)| (port, own.addr()))
}

pub fn ipv4(address: IpAddr) -> Option<Ipv4Addr> {
    match address {
        IpAddr::V4(address) => Some(address),
        IpAddr::V6(_) => None,
    }
}
