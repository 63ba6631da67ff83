//! Hash functions: sketches, families and the choice of key bits.

mod draws;

pub(crate) use draws::Draws;
pub(crate) mod deal;
pub(crate) mod families;
