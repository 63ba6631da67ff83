//! Hash functions: sketches, families and the choice of key bits.
