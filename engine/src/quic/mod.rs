//! QUIC endpoints and connections: `noq-proto`'s state machines, with our sockets and timers.

mod aes_gcm;
mod black_hole;
pub mod config;
pub mod connection;
pub mod endpoint;
#[cfg(test)]
pub mod examples;
mod liveness;
mod mtu;
#[cfg(test)]
mod patch_tests;
mod qt;
mod resend;
#[cfg(test)]
mod resend_tests;
#[cfg(test)]
mod simulation;
pub mod streams;
pub mod trust;
