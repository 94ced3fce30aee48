//! DF-EDST: failover between edge-disjoint spanning trees.
