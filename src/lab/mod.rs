//! A network file as namespaces and veth pairs on one machine.
