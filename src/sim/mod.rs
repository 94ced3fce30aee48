//! The simulator: the router's own pipelines, in virtual time.
