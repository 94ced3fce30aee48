//! Routes files: lines of `PREFIX NEXTHOP`.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use ipnet::IpNet;

use super::reader::Reader;
use super::router::Draft;
use super::{addresses, read_fault, unreadable};
use crate::network::problems::Fault;
use crate::network::{Problem, Route};
use crate::text::{self, ReadError, quoted};

const MAX_FILE_BYTES: u64 = 512 << 20;

/// In the whole network, since every router holds every route.
const MAX_ROUTES: usize = 16 << 20;

/// One mistake in a generated file tends to be on every line.
const MAX_PROBLEMS_A_FILE: usize = 20;

/// Fills in each router's routes, and returns the problems inside the routes files.
pub fn read_all(reader: &mut Reader<'_>, routers: &mut [Draft]) -> Vec<Problem> {
    let mut table = Table::new(reader.path, routers);
    let routes: Vec<_> = (0..routers.len()).map(|router| table.read_file(reader, router)).collect();
    let problems = table.problems;
    for (draft, routes) in routers.iter_mut().zip(routes) {
        draft.router.routes = routes;
    }
    problems
}

/// Every prefix in the network, and who has it.
struct Table<'a> {
    network_file: &'a Path,
    routers: &'a [Draft],
    claims: HashMap<IpNet, Claim>,
    route_count: usize,
    problems: Vec<Problem>,
}

#[derive(Clone, Copy)]
struct Claim {
    router: usize,
    line: usize,
    /// `None` for the subnet of a port.
    next_hop: Option<IpAddr>,
}

impl<'a> Table<'a> {
    fn new(network_file: &'a Path, routers: &'a [Draft]) -> Self {
        let mut claims = HashMap::new();
        for (router, draft) in routers.iter().enumerate() {
            for &(address, line) in &draft.address_lines {
                claims.insert(address.trunc(), Claim { router, line, next_hop: None });
            }
        }
        Self { network_file, routers, claims, route_count: 0, problems: Vec::new() }
    }

    fn path(&self, router: usize) -> Option<PathBuf> {
        let folder = self.network_file.parent().unwrap_or(Path::new(""));
        Some(folder.join(self.routers[router].router.routes_file.as_ref()?))
    }

    fn read_file(&mut self, reader: &mut Reader<'_>, router: usize) -> Vec<Route> {
        let Some(path) = self.path(router).filter(|_| self.route_count <= MAX_ROUTES) else {
            return Vec::new();
        };
        let fault = match text::read(&path, MAX_FILE_BYTES) {
            Ok(text) => {
                let count = route_lines(&text).count();
                self.route_count += count;
                if self.route_count <= MAX_ROUTES {
                    self.claims.reserve(count);
                    return self.read_routes(&text, &path, router);
                }
                Fault::new("too many routes", format!("the limit is {MAX_ROUTES} in the whole network"))
            }
            Err(error @ ReadError::Decode(_)) => {
                self.problems.push(unreadable(&path, error, MAX_FILE_BYTES));
                return Vec::new();
            }
            Err(error) => read_fault(error, MAX_FILE_BYTES),
        };
        let subject = format!("routes_file \"{}\"", path.display());
        reader.report(self.routers[router].routes_file_line, fault.about(subject));
        Vec::new()
    }

    fn read_routes(&mut self, text: &str, path: &Path, router: usize) -> Vec<Route> {
        let mut routes = Vec::new();
        let problems_before = self.problems.len();
        for (line, content) in route_lines(text) {
            let route = parse_route(content, &self.routers[router]);
            match route.and_then(|route| self.claim(route, router, line)) {
                Ok(new_route) => routes.extend(new_route),
                Err(_) if self.problems.len() - problems_before == MAX_PROBLEMS_A_FILE => {
                    let what = format!("more than {MAX_PROBLEMS_A_FILE} errors, so the rest is not checked");
                    self.problems.push(Fault::new(what, "correct those above first").at(path, Some(line)));
                    break;
                }
                Err(fault) => self.problems.push(fault.at(path, Some(line))),
            }
        }
        routes
    }

    /// `None` for an exact repeat, which does no harm.
    fn claim(&mut self, route: Route, router: usize, line: usize) -> Result<Option<Route>, Fault> {
        let Route { prefix, next_hop } = route;
        let first = match self.claims.entry(prefix) {
            Entry::Occupied(entry) => *entry.get(),
            Entry::Vacant(entry) => {
                entry.insert(Claim { router, line, next_hop: Some(next_hop) });
                return Ok(Some(route));
            }
        };
        let owner = quoted(&self.routers[first.router].router.name);
        let place = |file: &Path| format!("{}:{}", file.display(), first.line);
        Err(match first.next_hop {
            None => Fault::new(
                format!("{prefix} is a subnet of router {owner} ({})", place(self.network_file)),
                "a route to a connected subnet is not supported, so remove it",
            ),
            Some(_) if first.router != router => Fault::new(
                format!(
                    "{prefix} is already behind router {owner} ({})",
                    place(&self.path(first.router).unwrap_or_default())
                ),
                "one prefix behind two routers is not supported, so keep one",
            ),
            Some(other) if other != next_hop => Fault::new(
                format!("{prefix} already has next hop {other} (line {})", first.line),
                "two next hops for one prefix are not supported, so keep one",
            ),
            Some(_) => return Ok(None),
        })
    }
}

/// The lines that hold more than a comment, with their numbers.
fn route_lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let contents = text.lines().map(|line| line.split_once('#').map_or(line, |(content, _)| content).trim());
    (1..).zip(contents).filter(|(_, content)| !content.is_empty())
}

fn parse_route(content: &str, router: &Draft) -> Result<Route, Fault> {
    let mut words = content.split_whitespace();
    let (Some(prefix), Some(next_hop), None) = (words.next(), words.next(), words.next()) else {
        let cure = "write PREFIX NEXTHOP, as in 198.19.0.0/16 198.18.1.2";
        return Err(Fault::new(format!("{} is not a route", quoted(content)), cure));
    };
    let prefix = parse_prefix(prefix).map_err(|fault| fault.about(format!("prefix {}", quoted(prefix))))?;
    let next_hop = parse_next_hop(next_hop, prefix, router)
        .map_err(|fault| fault.about(format!("next hop {}", quoted(next_hop))))?;
    Ok(Route { prefix, next_hop })
}

fn parse_prefix(text: &str) -> Result<IpNet, Fault> {
    let prefix = addresses::parse_with_length(text)?;
    if prefix != prefix.trunc() {
        return Err(Fault::new("host bits are set", format!("did you mean {}?", prefix.trunc())));
    }
    Ok(prefix)
}

fn parse_next_hop(text: &str, prefix: IpNet, router: &Draft) -> Result<IpAddr, Fault> {
    let next_hop = addresses::parse_host(text)?;
    if next_hop.is_ipv4() != prefix.addr().is_ipv4() {
        return Err(Fault::new(format!("not the IP version of {prefix}"), "use the same version for both"));
    }
    router.subnets.check_neighbor(next_hop)?;
    Ok(next_hop)
}
