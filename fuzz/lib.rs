//! What the fuzz targets share. Run one with `scripts/fuzz SECONDS NAME`.

/// Runs `calls` on the calling thread alone, so that an input always takes the same path.
pub fn alone<R>(calls: impl FnOnce() -> R) -> R {
    nearbit::Context::new().threads(1).run(calls)
}
