//! `eddy ports` and `eddy check --host`, on made-up servers and on this machine.

mod check;
mod ports;
mod real;
mod server;
