//! Reruns the evaluation of the DDC papers.

fn main() {}
