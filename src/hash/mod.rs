//! Hash functions: sketches, families and the choice of key bits.

mod draws;
pub(crate) mod planes;
mod projector;
mod sketcher;
#[cfg(feature = "text")]
pub(crate) mod text;

pub(crate) use draws::Draws;
pub(crate) mod families;
pub(crate) mod partition;
pub use projector::Projector;
pub use sketcher::{SketchOptions, Sketcher};
