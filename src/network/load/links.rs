//! The `[[links]]` tables.

use std::collections::HashMap;

use super::reader::{Field, Reader};
use super::router::Draft;
use crate::network::lookup::suggest;
use crate::network::problems::Fault;
use crate::network::{End, Link};
use crate::text::quoted;

const MAX_COST: u32 = (1 << 24) - 1;

/// A suggestion compares a name with every other, so a file full of bad names gets only this many.
const MAX_SUGGESTIONS: usize = 100;

const ENDS: &str = "two ports, as in ends = [\"oslo:east\", \"riga:west\"]";

pub fn read(reader: &mut Reader<'_>, array: Field<'_>, routers: &[Draft]) -> Vec<Link> {
    let tables = reader.items(array, "each link under its own [[links]]").unwrap_or_default();
    let mut cabling = Cabling::new(routers);
    tables.into_iter().filter_map(|table| cabling.read_link(reader, table)).collect()
}

struct Cabling<'a> {
    routers: &'a [Draft],
    router_named: HashMap<&'a str, usize>,
    port_named: HashMap<(usize, &'a str), usize>,
    /// The line on which each port was first linked.
    linked: HashMap<End, usize>,
    suggestions: usize,
}

impl<'a> Cabling<'a> {
    fn new(routers: &'a [Draft]) -> Self {
        let mut router_named = HashMap::new();
        let mut port_named = HashMap::new();
        for (position, Draft { router, .. }) in routers.iter().enumerate() {
            router_named.insert(router.name.as_str(), position);
            port_named.extend(router.ports.iter().map(|port| (position, port.name.as_str())).zip(0..));
        }
        Self { routers, router_named, port_named, linked: HashMap::new(), suggestions: 0 }
    }

    fn read_link(&mut self, reader: &mut Reader<'_>, table: Field<'_>) -> Option<Link> {
        let problems_before = reader.problem_count();
        let [ends, cost] = reader.keys(table, "a link", ["ends", "cost"]);
        if ends.is_none() && reader.problem_count() == problems_before {
            reader.report_missing(table.line, Fault::new("the link has no ends", format!("name {ENDS}")));
        }
        let cost = cost.and_then(|field| reader.integer(field, 1..=MAX_COST)).unwrap_or(1);
        let ends = ends?;
        let items = reader.items(ends, ENDS)?;
        let &[a, b] = items.as_slice() else {
            let what = format!("a link has 2 ends, not {}", items.len());
            reader.report(ends.line, Fault::new(what, format!("name {ENDS}")));
            return None;
        };
        let [a, b] = [a, b].map(|item| self.read_end(reader, Field { key: "link end", ..item }));
        let (a, b) = a.zip(b)?;
        if a.router == b.router {
            let what = format!("both ends are on router {}", quoted(&self.routers[a.router].router.name));
            reader.report(ends.line, Fault::new(what, "a link joins two different routers"));
        }
        Some(Link { ends: [a, b], cost })
    }

    fn read_end(&mut self, reader: &mut Reader<'_>, field: Field<'_>) -> Option<End> {
        // A syntax error may have swallowed the port's definition.
        let may_be_hidden = reader.has_syntax_errors();
        reader.string(field, |name| {
            let (router, port) =
                name.split_once(':').ok_or_else(|| Fault::new("no port is named", "write ROUTER:PORT"))?;
            match self.find(router, port) {
                Ok(end) => self.claim(end, field.line).map(|()| Some(end)),
                Err(_) if may_be_hidden => Ok(None),
                Err(fault) => Err(fault),
            }
        })?
    }

    fn find(&mut self, router_name: &str, port_name: &str) -> Result<End, Fault> {
        let routers = self.routers;
        let Some(&router) = self.router_named.get(router_name) else {
            let names = routers.iter().map(|draft| draft.router.name.as_str());
            return Err(Fault::new("no such router", self.suggest(router_name, names)));
        };
        let Some(&port) = self.port_named.get(&(router, port_name)) else {
            let names = routers[router].router.ports.iter().map(|port| port.name.as_str());
            return Err(Fault::new("no such port", self.suggest(port_name, names)));
        };
        Ok(End { router, port })
    }

    fn suggest(&mut self, name: &str, choices: impl Iterator<Item = &'a str> + Clone) -> String {
        self.suggestions += 1;
        if self.suggestions > MAX_SUGGESTIONS || choices.clone().next().is_none() {
            return "define it, or correct the name".into();
        }
        suggest(name, choices)
    }

    fn claim(&mut self, end: End, line: usize) -> Result<(), Fault> {
        if let Some(first) = self.linked.get(&end) {
            let what = format!("the port is already in a link (line {first})");
            return Err(Fault::new(what, "give each link its own ports"));
        }
        self.linked.insert(end, line);
        if !self.routers[end.router].router.ports[end.port].addresses.is_empty() {
            let cure = "a port faces either hosts or a router, so remove its addresses or link another port";
            return Err(Fault::new("the port has addresses", cure));
        }
        Ok(())
    }
}
