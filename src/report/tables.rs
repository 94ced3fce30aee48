//! The reports as tables for a terminal.

use eddy_pipelines::DropReason;

use super::{Control, Dag, Destination, Direction, Drops, Link, Port, Ports, Route, Routes};
use crate::text::printable;

pub trait ToTable {
    fn to_table(&self) -> String;
}

fn table<const N: usize>(headings: [&str; N], rows: impl Iterator<Item = [String; N]>) -> String {
    let cell = |text: String| if text.is_empty() { "-".to_owned() } else { printable(&text).to_string() };
    let rows: Vec<[String; N]> =
        [headings.map(String::from)].into_iter().chain(rows).map(|row| row.map(cell)).collect();
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].len()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells: String = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
        format!("{}\n", cells.trim_end())
    };
    rows.iter().map(line).collect()
}

fn optional(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

impl ToTable for Ports {
    fn to_table(&self) -> String {
        let row = |port: &Port| {
            [
                port.name.clone(),
                [
                    (true, port.state.replace('_', " ")),
                    (port.drained, "drained".into()),
                    (port.held_down_ms.is_some(), "held down".into()),
                    (port.file_differs, "other file".into()),
                ]
                .into_iter()
                .filter_map(|(holds, word)| holds.then_some(word))
                .collect::<Vec<_>>()
                .join(", "),
                port.peer.clone().unwrap_or_else(|| port.addresses.join(" ")),
                port.linecard.to_string(),
                optional(port.core),
                port.mtu.to_string(),
                port.rx_packets.to_string(),
                port.tx_packets.to_string(),
                port.rx_missed.to_string(),
            ]
        };
        table(
            ["PORT", "STATE", "LEADS TO", "LINECARD", "CORE", "MTU", "RX", "TX", "MISSED"],
            self.ports.iter().map(row),
        )
    }
}

impl ToTable for Routes {
    fn to_table(&self) -> String {
        let row = |route: &Route| {
            let Route { prefix, kind, router, next_hop, port } = route;
            [prefix.clone(), kind.clone(), router.clone(), optional(*next_hop), optional(port.as_ref())]
        };
        table(["PREFIX", "KIND", "ROUTER", "NEXT HOP", "PORT"], self.routes.iter().map(row))
    }
}

impl ToTable for Dag {
    fn to_table(&self) -> String {
        let row = |row: &Destination| {
            let links = |direction| {
                let matching = row.links.iter().filter(|link| link.direction == direction);
                let names: Vec<_> =
                    matching.map(|link| link.name.clone() + if link.in_use { "*" } else { "" }).collect();
                names.join(" ")
            };
            let [out, into, detached] = [Direction::Out, Direction::In, Direction::Detached].map(links);
            let out = if row.unreachable { "(unreachable)".to_owned() } else { out };
            [row.name.clone(), row.linecard.to_string(), out, into, detached, row.reversals.to_string()]
        };
        table(
            ["DESTINATION", "LINECARD", "OUT (* IN USE)", "IN", "DETACHED", "REVERSALS"],
            self.destinations.iter().map(row),
        )
    }
}

impl ToTable for Drops {
    fn to_table(&self) -> String {
        let row = |(name, count): (&String, &u64)| {
            let reason = DropReason::ALL.iter().find(|reason| reason.name() == name);
            [name.clone(), count.to_string(), optional(reason.map(|reason| reason.meaning()))]
        };
        let rows: Vec<_> = self.drops.iter().filter(|(_, count)| **count > 0).map(row).collect();
        if rows.is_empty() {
            "no drops\n".to_owned()
        } else {
            table(["REASON", "PACKETS", "MEANING"], rows.into_iter())
        }
    }
}

impl ToTable for Control {
    fn to_table(&self) -> String {
        if self.state == "off" {
            return "the control plane is off\n".to_owned();
        }
        let row = |(number, link): (usize, &Link)| {
            [number.to_string(), link.ends[0].clone(), link.ends[1].clone(), link.state.clone()]
        };
        format!(
            "the control plane is {} and has {}converged; frames sent: {}; AEOs aborted: {}\n{}",
            printable(&self.state),
            if self.converged { "" } else { "not " },
            self.frames_sent,
            self.aeos_aborted,
            table(["LINK", "FROM", "TO", "STATE"], self.links.iter().enumerate().map(row))
        )
    }
}
