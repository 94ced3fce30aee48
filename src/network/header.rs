//! What a link puts before an IP packet.

use std::mem::discriminant;
use std::time::Duration;

/// How a link's packets carry their stamp.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Header {
    #[default]
    Label,
    Mac,
    Vlan {
        first: u16,
    },
    /// They do not, and the time since the last reversal stands in for it.
    None {
        timeout: Duration,
    },
}

impl Header {
    /// As the file spells it.
    pub fn name(self) -> &'static str {
        let is_like = |(_, other): &&(&str, Self)| discriminant(other) == discriminant(&self);
        super::HEADERS.iter().find(is_like).map_or("", |(word, _)| word)
    }
}
