//! The public interface, tested from outside.

mod cases;
mod ergonomics;
mod lifecycle;
mod long_loops;
mod many;
mod messages;
mod modes;
mod operations;
mod random;
mod threads;
