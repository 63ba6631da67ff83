//! The projection kernels, on one thread and every tier.

#![allow(missing_docs)]

use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use nearbit::{Context, Projector, Sketcher, Tier};
use rand::{Rng, SeedableRng};

fn projections(criterion: &mut Criterion) {
    let mut generator = rand_chacha::ChaCha8Rng::seed_from_u64(0);
    for (dim, bits, rows) in [
        (384, 512, 10_000),
        (384, 512, 1),
        (128, 64, 10_000),
        (1536, 1024, 1000),
    ] {
        let vectors: Vec<f32> = (0..rows * dim)
            .map(|_| generator.random_range(-1.0..1.0))
            .collect();
        let sketcher = Sketcher::new(dim, bits, 0).unwrap();
        let projector = Projector::new(dim, bits, 0).unwrap();
        let codes = sketcher.sketch(&vectors).unwrap();
        let projected = projector.project(&vectors).unwrap();
        // One seed gives both the same planes, so only products near zero may differ in sign.
        let bit = |at: usize| codes[at / 8] << (at % 8) >= 0x80;
        assert!(
            projected
                .iter()
                .enumerate()
                .all(|(at, &value)| bit(at) == (value > 0.0) || value.abs() < 0.01)
        );

        let mut group = criterion.benchmark_group(format!("{rows} rows, {dim} to {bits}"));
        group.throughput(Throughput::Elements(rows as u64));
        for tier in Tier::available() {
            Context::new().threads(1).tier(tier).run(|| {
                assert_eq!(sketcher.sketch(&vectors).unwrap(), codes);
                assert_eq!(projector.project(&vectors).unwrap(), projected);
                group.bench_function(BenchmarkId::new("sketch", tier), |b| {
                    b.iter(|| sketcher.sketch(&vectors))
                });
                group.bench_function(BenchmarkId::new("project", tier), |b| {
                    b.iter(|| projector.project(&vectors))
                });
            });
        }
    }
}

criterion_group!(benches, projections);
criterion_main!(benches);
