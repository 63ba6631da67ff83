//! The classic families of locality-sensitive hash functions: drawing them, evaluating them, and
//! the probability that two rows collide.

mod block;
mod chance;
pub(crate) mod design;
mod family;
mod functions;
mod hulls;
mod keyer;
mod law;
mod unary;

pub(crate) use block::Block;
pub(crate) use chance::Chance;
pub use family::Family;
pub(crate) use functions::Functions;
pub(crate) use keyer::Keyer;
pub(crate) use law::Law;
pub use unary::unary;
