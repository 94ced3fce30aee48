//! The routes of all routers together, prefix by prefix.

use super::{Route, Router};

/// A route, and the position of the router that has it.
#[derive(Clone, Copy, Debug)]
pub struct Claim<'a> {
    pub route: &'a Route,
    pub router: usize,
}

impl<'a> Claim<'a> {
    /// Sorted by prefix, router and next hop.
    pub fn all(routers: impl IntoIterator<Item = &'a Router>) -> Vec<Self> {
        let of_router =
            |(router, it): (usize, &'a Router)| it.routes.iter().map(move |route| Self { route, router });
        let mut claims: Vec<_> = routers.into_iter().enumerate().flat_map(of_router).collect();
        // Each router's are in order already, so this only merges them.
        claims.sort_by_key(|claim| claim.route.prefix);
        claims
    }

    pub fn by_prefix(claims: &[Self]) -> impl Iterator<Item = &[Self]> {
        claims.chunk_by(|a, b| a.route.prefix == b.route.prefix)
    }

    /// The routers that one prefix is behind, if there are several.
    pub fn members(claims: &[Self]) -> Option<Vec<usize>> {
        let (first, last) = claims.first().zip(claims.last())?;
        let routers = || claims.chunk_by(|a, b| a.router == b.router).map(|own| own[0].router).collect();
        (first.router != last.router && first.route.next_hop.is_some()).then(routers)
    }
}
