//! Real frames through one linecard: router 1, with hosts on port 0 and links 1 and 2 to router 2.

mod express;
mod steps;
mod support;
