//! The list beside the map: the path's links in order, then those in trouble, then the rest.

use crate::model::{Flow, Health, LinkFlow, Model};
use crate::table::Kind::{Name, Number, Prose};
use crate::table::{Cell, Column, Key, Row, Table};
use crate::theme;

const COLUMNS: &[Column] = &[Column("state", Name, 0), Column("link", Prose, 0), Column("pps", Number, 1)];
/// A list this narrow needs its room for the names.
const NARROW: u16 = 38;

pub fn table<'a>(model: &'a Model, flow: &Flow, trees: bool, width: u16) -> Table<'a> {
    let mut links: Vec<_> = model.map.links.iter().zip(&flow.links).collect();
    links.sort_by_key(|(_, flow)| (flow.hop.unwrap_or(usize::MAX), flow.health == Health::Up));
    let rows = links.into_iter().map(|(link, flow)| {
        let from = flow.from.filter(|_| flow.health != Health::Down && !trees);
        let [near, far] = [0, 1].map(|side| &model.map.routers[link.routers[side ^ from.unwrap_or(0)]].name);
        let name = format!("{near} {} {far}", if from.is_some() { '→' } else { '-' });
        let cells = vec![
            state(flow, trees.then_some(link.tree)),
            Cell::text(name, theme::PLAIN),
            Cell::rate(flow.rate),
        ];
        Row { key: Key::new(&link.ends[0], 0), cells }
    });
    let columns = if width < NARROW { &COLUMNS[..2] } else { COLUMNS };
    Table { title: "Links".to_owned(), columns, rows: rows.collect(), empty: "No links." }
}

/// `tree` is None unless the map shows the trees.
fn state(flow: &LinkFlow, tree: Option<Option<usize>>) -> Cell<'static> {
    match (flow.health, tree) {
        (Health::Down, _) => Cell::text("✕ down", theme::BAD),
        (Health::Drained, _) => Cell::text("drained", theme::WARNING),
        (_, Some(None)) => Cell::text("spare", theme::MUTED),
        (_, Some(Some(tree))) => Cell::text(format!("tree {tree}"), theme::tree(tree)),
        (Health::Unknown, _) => Cell::text("unknown", theme::MUTED),
        _ if flow.just_reversed => {
            Cell::text(if flow.hop.is_some() { "↺ path" } else { "↺ up" }, theme::REVERSAL)
        }
        _ if flow.hop.is_some() => Cell::text("path", theme::PATH),
        _ => Cell::text("up", theme::MUTED),
    }
}
