//! Raw bindings to the part of the system's DPDK that eddy uses. `eddy-dpdk` is the safe wrapper.

#![allow(non_camel_case_types, non_snake_case, non_upper_case_globals, unnecessary_transmutes, clippy::all)]

include!(concat!(env!("OUT_DIR"), "/bindings.rs"));
