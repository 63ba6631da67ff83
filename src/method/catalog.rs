//! For each space: its scan, and the methods that may be built for it.

use std::sync::Arc;

use super::costs::{codes, floats};
use super::interface::{Method, Methods, Recipe, ScanCopy, Searchable};
use super::planes::{Chosen, HasPlanes};
use super::route::{CodeBatch, FloatBatch, LshBatch, SetBatch};
use super::{cells, compact, goal, graph, lsh, planes, scan, sketches, tables};
use crate::collect::{Chunks, Collector, Numbering};
use crate::kernel::{Queries, Run, overlap};
use crate::rows::{Packed, VectorRows};
use crate::space::{ByOverlap, Differing, Floats, Hamming, Jaccard, Lsh, Sets, Space, Tversky};
use crate::store::Reader;
use crate::support::{Result, Tier, invalid};

impl Searchable for Hamming {
    type Batch = CodeBatch;

    const METHODS: &'static [Recipe<Self>] = &[tables::RECIPE, cells::RECIPE, planes::recipe()];

    const SCAN_COPY: Option<ScanCopy<CodeBatch>> = Some(|tier, copy, listed, batch, collectors| {
        let rows = Numbering::Listed(listed);
        scan::codes::scan_numbered(tier, copy, rows, &batch.queries, collectors)
    });

    fn sample_size(&self, _recall: f64) -> usize {
        goal::SAMPLE
    }

    /// Under `plan/`: `rows`, whose second u32 is the rows that are covered, and each method's
    /// sections as its first version has them.
    fn read_unsegmented(
        &self,
        reader: &Reader<'_>,
        rows: &Packed,
    ) -> Result<Option<(Methods<Self>, usize)>> {
        let Some(plan) = reader.derived("plan", 2) else {
            return Ok(None);
        };
        let [_, covered] = plan.numbers::<u32, 2>("rows")?;
        let covered = rows.slice(0..rows.len().min(covered as usize));
        let mut methods = Vec::new();
        for (recipe, section) in [(&cells::RECIPE, "cells"), (&tables::RECIPE, "shape")] {
            let sections = plan.scope(recipe.name);
            match (sections.has(section), recipe.version) {
                (false, _) => {}
                (true, 1) => methods.push((recipe.read)(self, &sections, &covered)?),
                (true, _) => return Ok(None),
            }
        }
        Ok(Some((methods, covered.len())))
    }

    fn batch(&self, queries: Self::Input<'_>) -> Result<Self::Batch> {
        Ok(CodeBatch::new(self.width().queries(queries.bytes())))
    }

    fn subset(&self, batch: &Self::Batch, queries: &[usize]) -> Result<Self::Batch> {
        Ok(batch.subset(queries))
    }

    fn key_between(&self, tier: Tier, query: Run<'_>, row: &[u8]) -> Option<u32> {
        Some(self.width().distance(tier, query.bytes(), row))
    }

    fn scan_chunks(&self) -> Chunks {
        scan::codes::CHUNKS
    }

    fn scan_cost(&self, tier: Tier, rows: usize, batch: usize) -> f64 {
        codes::Costs::new(tier, self.width().bytes()).scan(rows, batch)
    }

    fn gather_cost(&self, tier: Tier, rows: usize) -> f64 {
        codes::Costs::new(tier, self.width().bytes()).gather(rows)
    }

    fn scan(
        &self,
        tier: Tier,
        rows: &Packed,
        listed: Option<&[u32]>,
        batch: &CodeBatch,
        collectors: &mut [Collector<'_>],
    ) -> Result<()> {
        match listed {
            Some(listed) => {
                scan::codes::scan_listed(tier, rows, listed, &batch.queries, collectors)
            }
            None => scan::codes::scan(tier, rows, &batch.queries, collectors),
        }
    }
}

impl HasPlanes for Hamming {
    type Distance = Differing;
    const DISTANCE: Differing = Differing;

    fn operands(batch: &Self::Batch) -> (&Queries, Differing) {
        (&batch.queries, Differing)
    }
}

impl Searchable for Jaccard {
    type Batch = SetBatch;

    const METHODS: &'static [Recipe<Self>] = &[planes::recipe()];

    fn sample_size(&self, _recall: f64) -> usize {
        planes::TRIALS
    }

    fn batch(&self, queries: Self::Input<'_>) -> Result<Self::Batch> {
        Ok(SetBatch {
            codes: CodeBatch::new(self.width().queries(queries.codes.bytes())),
            tversky: queries.tversky,
        })
    }

    fn subset(&self, batch: &Self::Batch, queries: &[usize]) -> Result<Self::Batch> {
        Ok(SetBatch {
            codes: batch.codes.subset(queries),
            tversky: batch.tversky,
        })
    }

    fn key_between(&self, tier: Tier, query: Sets<'_>, row: &[u8]) -> Option<u32> {
        let cleared = self.width().queries(query.codes.bytes());
        let code = cleared.get(0);
        let mut overlaps = Vec::new();
        overlap::gather(
            tier,
            Run::new(row, row.len()),
            code.bytes(),
            &[0],
            &mut overlaps,
        );
        Some(query.tversky.key(code.weight(), overlaps.pop()?))
    }

    fn scan_chunks(&self) -> Chunks {
        scan::codes::CHUNKS
    }

    fn scan_cost(&self, tier: Tier, rows: usize, batch: usize) -> f64 {
        codes::Costs::new(tier, self.width().bytes())
            .jaccard_way(rows, batch)
            .1
    }

    fn gather_cost(&self, tier: Tier, rows: usize) -> f64 {
        codes::Costs::new(tier, self.width().bytes()).gather(rows)
    }

    fn scan(
        &self,
        tier: Tier,
        rows: &Packed,
        listed: Option<&[u32]>,
        batch: &SetBatch,
        collectors: &mut [Collector<'_>],
    ) -> Result<()> {
        let scan = scan::jaccard::Scan {
            tier,
            codes: rows.run(),
            queries: &batch.codes.queries,
            tversky: batch.tversky,
        };
        scan.run(
            listed.map_or(Chosen::Range(0..rows.len()), Chosen::Listed),
            collectors,
        )
    }
}

impl HasPlanes for Jaccard {
    type Distance = Tversky;
    const DISTANCE: Tversky = Tversky::JACCARD;

    fn operands(batch: &Self::Batch) -> (&Queries, Tversky) {
        (&batch.codes.queries, batch.tversky)
    }
}

impl Searchable for Floats {
    type Batch = FloatBatch;

    const METHODS: &'static [Recipe<Self>] = &[sketches::RECIPE, graph::RECIPE, compact::RECIPE];
    const REPACKS_FOR_ONE: bool = false;

    fn recipes(&self) -> impl Iterator<Item = &'static Recipe<Self>> {
        let is_compact = self.codec.is_some();
        let suits =
            move |recipe: &&Recipe<Self>| (recipe.name == compact::RECIPE.name) == is_compact;
        Self::METHODS.iter().filter(suits)
    }

    fn sample_size(&self, recall: f64) -> usize {
        if recall < 1.0 {
            sketches::most_given(recall)
        } else {
            0
        }
    }

    fn memory_for_once(rows: usize, queries: usize) -> Option<u64> {
        graph::memory_unless_it_pays(rows, queries)
    }

    fn batch(&self, queries: Self::Input<'_>) -> Result<Self::Batch> {
        self.of_queries().encoded(queries).map(FloatBatch::new)
    }

    fn subset(&self, batch: &Self::Batch, queries: &[usize]) -> Result<Self::Batch> {
        select(&batch.queries, queries).map(FloatBatch::new)
    }

    fn scan_chunks(&self) -> Chunks {
        match self.codec {
            Some(_) => scan::compact::chunks(self.dim),
            None => scan::floats::chunks(self.dim),
        }
    }

    fn scan_cost(&self, tier: Tier, rows: usize, batch: usize) -> f64 {
        match &self.codec {
            Some(codec) => floats::CompactCosts::new(tier, codec).scan(rows, batch),
            None => floats::Costs::new(tier, self.dim, self.metric).scan(rows, batch),
        }
    }

    /// A vector of floats is many cache lines long, so it hardly matters where it lies.
    fn gather_cost(&self, tier: Tier, _rows: usize) -> f64 {
        let cost = |codec| floats::CompactCosts::new(tier, codec).gather();
        self.codec.as_ref().map_or(0.0, cost)
    }

    fn scan(
        &self,
        tier: Tier,
        rows: &Packed,
        listed: Option<&[u32]>,
        batch: &FloatBatch,
        collectors: &mut [Collector<'_>],
    ) -> Result<()> {
        let queries = batch.queries.floats();
        match &self.codec {
            Some(codec) => scan::compact::scan(tier, codec, rows, listed, queries, collectors),
            None => scan::floats::scan(tier, &self.view(rows), listed, queries, collectors),
        }
    }
}

impl Searchable for Lsh {
    type Batch = LshBatch;

    const METHODS: &'static [Recipe<Self>] = &[lsh::RECIPE];

    fn sample_size(&self, _recall: f64) -> usize {
        0
    }

    fn required_method(&self) -> Option<Arc<dyn Method<Self>>> {
        Some(lsh::empty())
    }

    fn batch(&self, queries: VectorRows<'_>) -> Result<Self::Batch> {
        self.encoded(queries).map(LshBatch::new)
    }

    fn subset(&self, batch: &Self::Batch, queries: &[usize]) -> Result<Self::Batch> {
        select(&batch.queries, queries).map(LshBatch::new)
    }

    fn scan_chunks(&self) -> Chunks {
        lsh::chunks(&self.keyer)
    }

    /// The answers are the rows that share a bucket with the query, which a scan cannot tell.
    fn scan_cost(&self, _tier: Tier, _rows: usize, _batch: usize) -> f64 {
        f64::INFINITY
    }

    fn gather_cost(&self, _tier: Tier, _rows: usize) -> f64 {
        0.0
    }

    fn scan(
        &self,
        _tier: Tier,
        _rows: &Packed,
        _listed: Option<&[u32]>,
        _batch: &LshBatch,
        _collectors: &mut [Collector<'_>],
    ) -> Result<()> {
        Err(invalid!(
            "found rows that are in no LSH table, expected every row to be"
        ))
    }
}

fn select(queries: &Packed, some: &[usize]) -> Result<Packed> {
    Packed::collect(
        queries.width(),
        some.iter().map(|&query| queries.row(query)),
    )
}
