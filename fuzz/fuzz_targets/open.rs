//! Damages a saved file of any kind, or its log, gives it valid checksums, opens it, and searches
//! and changes it.

#![no_main]

use std::path::Path;
use std::sync::LazyLock;

use nearbit::{Context, Saved, Tier};

#[path = "../../tests/it/files/hostile.rs"]
mod hostile;
#[allow(dead_code)] // The tests use the rest of it.
#[path = "../../tests/it/files/sections.rs"]
mod sections;

static FIXTURES: LazyLock<Vec<sections::File>> = LazyLock::new(|| {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/fixtures");
    let mut files = hostile::fixtures(&folder);
    files.extend(hostile::layered());
    files
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let _ = Saved::from_bytes(input);
    let [fixture, choices, script @ ..] = input else {
        return;
    };
    let script = &script[..script.len().min(12 * hostile::STEP)];
    let bytes = hostile::damaged(&FIXTURES[usize::from(*fixture) % FIXTURES.len()], script);
    let tiers = Tier::available();
    let context = Context::new().tier(tiers[usize::from(*choices) % tiers.len()]);
    nearbit_fuzz::alone(|| context.run(|| hostile::exercise(&bytes, *choices >= 240)));
});
