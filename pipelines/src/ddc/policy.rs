//! The variants of DDC. Each delivers every packet; they differ in how far the first ones walk.

/// Which links a sink turns outward.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Reversal {
    /// All but those that neighbours have turned since the sink's last reversal. The paper's choice.
    Partial,
    /// All of them.
    #[default]
    Full,
}

/// How neighbours learn of a reversal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Signalling {
    /// From data packets alone. The paper's choice.
    Lazy,
    /// A reversal that a packet caused is also signalled at once (DDC §2.5).
    Proactive,
    /// As proactive, and a linecard reverses as soon as it is a sink, with no packet in hand.
    #[default]
    Eager,
}
