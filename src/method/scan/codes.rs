//! The scan of bit codes, by the kernel that suits the batch and the width.

use super::sweep::Sweep;
use crate::collect::{Block, Chunks, Collector, Matches, Numbering, Scope, Target, batch};
use crate::kernel::{FAR, Queries, Run, gather, lanes, planes, rows};
use crate::method::costs::codes::{Costs, MAX_SCANNED_TOGETHER, Way};
use crate::method::parts::in_parts;
use crate::rows::{Packed, Width};
use crate::support::{Result, Scratch, Tier, work};

/// Each chunk packs every tile again, so threads split the rows rather than take small chunks.
pub(crate) const CHUNKS: Chunks = Chunks {
    least: 512,
    most: MAX_SCANNED_TOGETHER,
};

/// The rows that are measured between two looks at their distances.
const BLOCK: usize = 1024;

/// A lone query prefetches this many bytes ahead. Much nearer, it only hinders the CPU's own
/// prefetcher.
const AHEAD: usize = 16 << 10;

/// Rows of up to this many bytes tend to stay in the last-level cache from one query to the next.
const CACHED: usize = 10 << 20;

/// Offers all the rows to each query's collector, which must have had only earlier rows, if any.
pub(crate) fn scan(
    tier: Tier,
    codes: &Packed,
    queries: &Queries,
    collectors: &mut [Collector<'_>],
) -> Result<()> {
    scan_numbered(tier, codes, Numbering::From(0), queries, collectors)
}

/// As [`scan`], for codes that stand for other rows, which must ascend.
pub(crate) fn scan_numbered(
    tier: Tier,
    codes: &Packed,
    rows: Numbering<'_>,
    queries: &Queries,
    collectors: &mut [Collector<'_>],
) -> Result<()> {
    let cost =
        Costs::new(tier, queries.stride()).scan(codes.len(), queries.len()) * queries.len() as f64;
    in_parts(0..codes.len(), cost, collectors, |range, collectors| {
        let run = codes.run().part(range.start, range.len());
        Scanner::new(tier, queries, run.len()).offer(run, rows.after(range.start), collectors)
    })
}

/// As [`scan`], for the listed rows, which must ascend.
pub(crate) fn scan_listed(
    tier: Tier,
    codes: &Packed,
    listed: &[u32],
    queries: &Queries,
    collectors: &mut [Collector<'_>],
) -> Result<()> {
    let (stride, costs) = (queries.stride(), Costs::new(tier, queries.stride()));
    let cost = costs.scan(listed.len(), queries.len()) * queries.len() as f64;
    in_parts(
        0..listed.len(),
        cost + listed.len() as f64 * costs.gather(0),
        collectors,
        |range, collectors| {
            let mut scanner = Scanner::new(tier, queries, range.len());
            let mut copy = Scratch::<u8>::new();
            listed[range]
                .chunks(rows_a_copy(stride))
                .try_for_each(|rows| {
                    gather::copy(codes.bytes(), stride, rows, &mut copy);
                    scanner.offer(
                        Run::new(&copy, stride).part(0, rows.len()),
                        Numbering::Listed(rows),
                        collectors,
                    )
                })
        },
    )
}

/// The exact answers among all of `codes`, with row numbers for ids.
pub(crate) fn by_row(
    tier: Tier,
    codes: &Packed,
    queries: Run<'_>,
    target: Target,
) -> Result<Matches> {
    let scope = Scope::numbered(codes.len(), FAR);
    batch::answer(
        &scope,
        target,
        queries.len(),
        CHUNKS,
        |range, collectors| {
            let queries = codes
                .width()
                .queries(queries.part(range.start, range.len()).bytes());
            scan(tier, codes, &queries, collectors)
        },
    )
}

/// As [`by_row`], for a caller's rows, whose padding bits may be set.
pub(crate) fn scan_borrowed(
    tier: Tier,
    width: Width,
    rows: Run<'_>,
    queries: Run<'_>,
    target: Target,
) -> Result<Matches> {
    let stride = width.bytes();
    let scope = Scope::numbered(rows.len(), FAR);
    batch::answer(
        &scope,
        target,
        queries.len(),
        CHUNKS,
        |range, collectors| {
            let queries = width.queries(queries.part(range.start, range.len()).bytes());
            let cost =
                Costs::new(tier, stride).scan(rows.len(), queries.len()) * queries.len() as f64;
            in_parts(0..rows.len(), cost, collectors, |range, collectors| {
                let run = rows.part(range.start, range.len());
                let mut scanner = Scanner::new(tier, &queries, run.len());
                if width.last_byte() == 0xFF {
                    return scanner.offer(run, Numbering::From(range.start), collectors);
                }
                // The kernels compare whole bytes, so the padding is cleared in a tile that stays
                // cached.
                let mut tile = Scratch::<u8>::new();
                run.parts(rows_a_copy(stride))
                    .try_for_each(|(first, part)| {
                        tile.clear();
                        tile.extend_from_slice(part.bytes());
                        tile.chunks_exact_mut(stride)
                            .for_each(|row| row[stride - 1] &= width.last_byte());
                        scanner.offer(
                            Run::new(&tile, stride),
                            Numbering::From(range.start + first),
                            collectors,
                        )
                    })
            })
        },
    )
}

/// How many rows to copy for the kernels at a time: about 64 kB, in whole tiles of planes.
fn rows_a_copy(stride: usize) -> usize {
    ((64 << 10) / stride).max(1).next_multiple_of(512)
}

/// One thread's scan for a batch of queries. Runs must come in the order of their rows.
pub(crate) struct Scanner<'q> {
    tier: Tier,
    queries: &'q Queries,
    packing: Packing<'q>,
    block: Block,
    /// The bytes compared since the caller was last asked whether to stop.
    unchecked: usize,
}

enum Packing<'q> {
    None,
    Lanes(Sweep<'q>),
    Planes(planes::Tile, planes::Chain<'q>, planes::Finds),
}

impl<'q> Scanner<'q> {
    /// Picks the kernel for a scan of about `rows` rows.
    pub(crate) fn new(tier: Tier, queries: &'q Queries, rows: usize) -> Self {
        Self::by(
            Costs::new(tier, queries.stride())
                .way(rows, queries.len())
                .0,
            tier,
            queries,
            rows,
        )
    }

    pub(crate) fn by(way: Way, tier: Tier, queries: &'q Queries, rows: usize) -> Self {
        let packing = match way {
            Way::Rows => Packing::None,
            Way::Planes if queries.stride() <= planes::MAX_STRIDE => {
                let tile = planes::Tile::new(tier, queries.stride());
                let chain = planes::Chain::new(&tile, queries, rows);
                Packing::Planes(tile, chain, planes::Finds::default())
            }
            _ => Packing::Lanes(Sweep::new(tier, queries)),
        };
        Self {
            tier,
            queries,
            packing,
            block: Block::default(),
            unchecked: 0,
        }
    }

    pub(crate) fn offer(
        &mut self,
        run: Run<'_>,
        rows: Numbering<'_>,
        collectors: &mut [Collector<'_>],
    ) -> Result<()> {
        let Self {
            tier,
            queries,
            packing,
            block,
            unchecked,
        } = self;
        let (tier, queries) = (*tier, *queries);
        let size = match packing {
            Packing::None if queries.len() == 1 => BLOCK,
            Packing::None => lanes::Tile::rows_that_fit(run.stride(), BLOCK),
            Packing::Lanes(sweep) => sweep.rows(1),
            Packing::Planes(tile, chain, _) => {
                (0..queries.len())
                    .for_each(|query| chain.set_limit(query, collectors[query].limit_onward()));
                tile.capacity()
            }
        };
        let is_in_order = matches!(rows, Numbering::From(_));
        let backwards =
            is_in_order && run.len() > size && collectors.first().is_some_and(Collector::ids_fall);
        let parts = run.len().div_ceil(size);
        let start_of = |step: usize| match parts.checked_sub(step + 1) {
            Some(from_end) if backwards => from_end * size,
            _ => step * size,
        };
        // The queries of a sieve whose limits depend on the ids in each tile.
        let mut tied = Vec::new();
        for step in 0..parts {
            if collectors
                .iter()
                .all(|collector| collector.limit_onward() == 0)
            {
                break;
            }
            let part = run.part(start_of(step), size);
            let rows = rows.after(start_of(step));
            let next = run.part(start_of(step + 1), size).bytes();
            let limit_of = |collector: &Collector<'_>| match rows {
                Numbering::From(first) if collector.is_tied() => {
                    collector.limit_for(first..first + part.len())
                }
                _ => collector.limit_onward(),
            };
            let mut plainly = |query: usize, part: Run<'_>, collector: &mut Collector<'_>| {
                let limit = limit_of(collector);
                if limit > 0 {
                    let least =
                        rows::distances(tier, queries.get(query), part, block.keys(part.len()));
                    collector.absorb(tier, block, least, limit, rows);
                }
            };
            match packing {
                Packing::None => {
                    // One of the queries prefetches, unless it is alone and the rows may be cached.
                    let (fetcher, ahead) = match queries.len() {
                        1 if backwards => (0, next),
                        1 if run.bytes().len() > CACHED => (
                            0,
                            run.part(start_of(step) + AHEAD.div_ceil(run.stride()), size)
                                .bytes(),
                        ),
                        _ => (1, next),
                    };
                    for (query, collector) in collectors.iter_mut().enumerate() {
                        let ahead = if query == fetcher { ahead } else { &[] };
                        plainly(query, part.followed_by(ahead), collector);
                    }
                }
                Packing::Lanes(sweep) => {
                    for (query, collector) in collectors.iter().enumerate() {
                        sweep.add(query, 0..part.len(), limit_of(collector));
                    }
                    sweep.run(part, rows, next, collectors);
                }
                Packing::Planes(tile, chain, finds) => {
                    for &query in &tied {
                        chain.set_limit(query, limit_of(&collectors[query]));
                    }
                    tied.retain(|&query| collectors[query].is_tied());
                    tile.sieve(chain, part, next, finds);
                    for hits in finds.hits.chunk_by(|a, b| a.query == b.query) {
                        let collector = &mut collectors[hits[0].query as usize];
                        hits.iter()
                            .for_each(|hit| collector.offer(hit.distance, rows.row(hit.row)));
                        collector.refresh();
                        chain.set_limit(hits[0].query as usize, collector.limit_onward());
                    }
                    for query in finds.crowded.iter().map(|&query| query as usize) {
                        plainly(query, part, &mut collectors[query]);
                        chain.set_limit(query, collectors[query].limit_onward());
                        if collectors[query].is_tied() && !tied.contains(&query) {
                            tied.push(query);
                        }
                    }
                }
            }
            *unchecked += part.bytes().len() * queries.len();
            if *unchecked > 32 << 20 {
                *unchecked = 0;
                work::check()?;
            }
        }
        Ok(())
    }
}
