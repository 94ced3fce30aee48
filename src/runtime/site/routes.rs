//! Turns the network's prefixes into this router's tables, and into the rows of `eddy show routes`.

use std::collections::{BTreeSet, HashMap};
use std::net::IpAddr;

use eddy_pipelines::Destination;
use eddy_pipelines::tables::{Choice, Fib, Gateway, Routes, Selector, Target};
use ipnet::IpNet;

use super::Site;
use crate::network::Shape;
use crate::network::{Claim, ThinDag, is_link_local};
use crate::report;

/// RFC 1812 §5.3.7 and RFC 4291 §2.4.
const MARTIANS: [&str; 6] = ["0.0.0.0/8", "127.0.0.0/8", "224.0.0.0/3", "::/16", "fe80::/10", "ff00::/8"];
/// A lab's few prefixes are not worth 2 MiB a page.
const WORTH_HUGEPAGES: usize = 256;

pub fn build(site: &Site) -> Routes {
    let (network, subnets) = (&site.network, &site.subnets);
    let next_hops: BTreeSet<IpAddr> =
        site.router().routes.iter().filter_map(|route| route.next_hop).collect();
    let gateway = |address| Some(Gateway { address, segment: subnets.holding(address)?.segment });
    let mut builder = Builder {
        site,
        distances: site.atlas.graph.distances(site.number, |_| true),
        gateways: next_hops.into_iter().filter_map(gateway).collect(),
        groups: network.groups.iter().map(|group| (group.members.as_slice(), group.id)).collect(),
        choices: HashMap::new(),
    };
    let count: usize = network.routers.iter().map(|router| router.routes.len()).sum();
    let routed =
        Claim::by_prefix(&network.routers, |claims| (claims[0].route.prefix, builder.target(claims)));
    let remote =
        remote_subnets(site).map(|(subnet, router)| (subnet, Target::Remote(network.routers[router].id)));
    let own = subnets.all().flat_map(|subnet| {
        let has_broadcast = subnet.own.addr().is_ipv4() && subnet.own.prefix_len() < 31;
        [(subnet.own.trunc(), Target::Connected(subnet.segment)), (subnet.own.addr().into(), Target::Local)]
            .into_iter()
            .chain(has_broadcast.then(|| (subnet.own.broadcast().into(), Target::Martian)))
    });
    let martians = MARTIANS.map(|prefix| (prefix.parse().expect("these are prefixes"), Target::Martian));
    let all = routed.chain(remote).chain(own).chain(martians);
    let fib = Fib::new(all.map(|(prefix, target)| (prefix.addr(), prefix.prefix_len(), target)), |memory| {
        if count >= WORTH_HUGEPAGES {
            eddy_dpdk::os::prefer_hugepages(memory);
        }
    });

    let nearest = |members| builder.nearest_first(members).next();
    let groups =
        network.groups.iter().filter_map(|group| Some((group.id, nearest(&group.members)?))).collect();
    let mut choices: Vec<_> = builder.choices.into_iter().collect();
    choices.sort_by_key(|&(_, number)| number);
    let choices = choices.into_iter().map(|(choice, _)| choice).collect();
    let egress = |shape: &Shape| network.routers[shape.egress].id;
    let thin_dags = site.atlas.thin_dags.iter().map(|(&id, shape)| (id, egress(shape))).collect();
    let selector = |it: &ThinDag| {
        let ranges = it.prefixes.iter().map(|prefix| (prefix.network(), prefix.broadcast())).collect();
        Selector { egress: egress(&it.shape), thin_dag: it.id, dscps: it.dscps, ranges }
    };
    let selectors =
        network.thin_dags.iter().filter(|it| it.path[0].from.router == site.number).map(selector).collect();
    Routes {
        fib,
        segments: subnets.segments.clone(),
        gateways: builder.gateways,
        choices,
        groups,
        thin_dags,
        selectors,
    }
}

struct Builder<'a> {
    site: &'a Site,
    distances: Vec<u64>,
    gateways: Vec<Gateway>,
    /// By their members.
    groups: HashMap<&'a [usize], Destination>,
    /// Each with its number.
    choices: HashMap<Choice, u32>,
}

impl Builder<'_> {
    /// For the claims on one prefix.
    fn target(&mut self, claims: &[Claim]) -> Target {
        let own = claims.iter().filter(|claim| claim.router == self.site.number);
        let number = |hop| self.gateways.partition_point(|gateway| gateway.address < hop) as u32;
        let gateways: Box<[u32]> = own.filter_map(|claim| claim.route.next_hop).map(number).collect();
        match (&*gateways, Claim::members(claims)) {
            _ if claims[0].route.next_hop.is_none() => Target::Blackhole,
            ([], None) => Target::Remote(self.site.network.routers[claims[0].router].id),
            ([], Some(members)) => Target::Remote(self.groups[members.as_slice()]),
            (&[only], None) => Target::Gateway(only),
            (_, members) => {
                let others = self.nearest_first(&members.unwrap_or_default()).collect();
                let next = self.choices.len() as u32;
                Target::Choice(*self.choices.entry(Choice { gateways, others }).or_insert(next))
            }
        }
    }

    /// Leaves this router out.
    fn nearest_first(&self, members: &[usize]) -> impl Iterator<Item = Destination> + use<> {
        let others = members.iter().filter(|&&member| member != self.site.number);
        let ranked: BTreeSet<_> =
            others.map(|&it| (self.distances[it], self.site.network.routers[it].id)).collect();
        ranked.into_iter().map(|(_, id)| id)
    }
}

/// Each with the position of its router.
fn remote_subnets(site: &Site) -> impl Iterator<Item = (IpNet, usize)> {
    let others = site.network.routers.iter().enumerate().filter(|&(number, _)| number != site.number);
    others.flat_map(|(number, router)| {
        router.addresses().filter(|own| !is_link_local(own.addr())).map(move |own| (own.trunc(), number))
    })
}

/// A row for each next hop here, and for each other router that has the prefix.
pub fn report(site: &Site) -> report::Routes {
    let row = |prefix: IpNet, kind: &str, router: usize, next_hop: Option<IpAddr>, segment: Option<u16>| {
        let segment = segment.map(|segment| site.subnets.segments[usize::from(segment)]);
        let route = report::Route {
            prefix: prefix.to_string(),
            kind: kind.to_owned(),
            router: site.network.routers[router].name.clone(),
            next_hop,
            port: segment.map(|segment| site.router().ports[usize::from(segment.port)].name.clone()),
            vlan: segment.map(|segment| segment.vlan).filter(|&vlan| vlan != 0),
        };
        (prefix, route)
    };
    let mut claims = Vec::new();
    Claim::by_prefix(&site.network.routers, |more| claims.extend_from_slice(more)).for_each(drop);
    claims
        .dedup_by(|a, b| (a.route.prefix, a.router) == (b.route.prefix, b.router) && a.router != site.number);
    let routed = claims.iter().map(|&Claim { route, router }| match route.next_hop {
        None => row(route.prefix, "blackhole", router, None, None),
        Some(_) if router != site.number => row(route.prefix, "remote", router, None, None),
        Some(hop) => {
            row(route.prefix, "static", router, Some(hop), site.subnets.holding(hop).map(|it| it.segment))
        }
    });
    let remote = remote_subnets(site).map(|(subnet, router)| row(subnet, "remote", router, None, None));
    let own = site.subnets.all().flat_map(|subnet| {
        [
            row(subnet.own.trunc(), "connected", site.number, None, Some(subnet.segment)),
            row(subnet.own.addr().into(), "local", site.number, None, None),
        ]
    });
    let mut rows: Vec<_> = routed.chain(remote).chain(own).collect();
    rows.sort_by_key(|(prefix, _)| *prefix);
    report::Routes { routes: rows.into_iter().map(|(_, route)| route).collect() }
}
