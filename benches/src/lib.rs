//! What the benchmarks and conformance runners share.

pub mod cutest;
pub mod memory;
pub mod python;
pub mod speed;
pub mod timing;
