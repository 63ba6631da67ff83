//! The SIMD tiers: the few operations that each supplies, and the dispatch to one of them.

mod arith;
pub(super) mod bitwise;
pub(super) mod dispatch;
mod tiers;
