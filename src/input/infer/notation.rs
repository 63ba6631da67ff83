//! Decides how the chosen column is written, by the kind of its cells.

use super::evidence::Evidence;
use super::reading::{Notation, Reading, Shape};
use super::{arrays, digits};
use crate::input::error::bad_file;
use crate::input::table::facts::Kind;
use crate::input::table::numbers::Span;
use crate::support::Result;

/// The reading. It may differ in shape from the partner's, which the caller checks.
pub(crate) fn decide(evidence: &Evidence<'_>) -> Result<Reading> {
    let reading = read(evidence)?;
    match (evidence.stated_bits(), reading.shape) {
        (_, shape @ Shape::Codes(_)) if evidence.options.vectors == Some(true) => Err(bad_file!(
            "found {shape} ({}), expected vectors; codes are searched with --metric hamming",
            reading.notation
        )),
        (Some(bits), shape) if shape != Shape::Codes(bits) => {
            let by = if evidence.options.bits.is_some() {
                "--bits"
            } else {
                "the header"
            };
            Err(bad_file!(
                "found {shape} ({}), expected {bits} bits as {by} says",
                reading.notation
            ))
        }
        _ => Ok(reading),
    }
}

fn read(evidence: &Evidence<'_>) -> Result<Reading> {
    let facts = evidence.facts[0];
    if evidence.facts.len() > 1 {
        let mut span = Span::default();
        evidence
            .facts
            .iter()
            .for_each(|facts| span.merge(&facts.span));
        return arrays::decide(evidence, evidence.facts.len(), span);
    }
    let usual = facts.lengths.usual();
    match facts.kind() {
        _ if facts.rows == 0 => empty(evidence),
        Kind::Lists => arrays::decide(evidence, usual, facts.span),
        Kind::Reals if facts.huge_reals == 0 && evidence.wants_vectors() != Some(false) => {
            arrays::decide(evidence, 1, facts.span)
        }
        Kind::Digits if facts.is_numeric() && evidence.wants_vectors() == Some(true) => {
            arrays::decide(evidence, 1, facts.span)
        }
        // Some writers store text as bytes. Packed codes are all hex digits only by rare chance.
        Kind::Bytes if facts.hex_bytes == facts.bytes && facts.bytes * usual as u64 >= 16 => {
            digits::hex(evidence)
        }
        Kind::Bytes => arrays::packed(evidence, usual, None),
        _ => digits::decide(evidence),
    }
}

fn empty(evidence: &Evidence<'_>) -> Result<Reading> {
    let declared = evidence.column.list_len.filter(|&len| len > 0);
    let shape = evidence
        .stated_bits()
        .map(Shape::Codes)
        .or(evidence.partner.map(|partner| partner.shape));
    match (shape, declared, evidence.column.integer_bits) {
        (Some(shape), ..) => Ok(Reading::of_shape(shape)),
        (_, Some(len), _) => {
            arrays::decide(evidence, len, Span::any(evidence.facts[0].span.element))
        }
        (_, _, Some(bits)) => Reading::codes(bits, Notation::Decimal),
        _ => Err(bad_file!(
            "found no rows, so their width is unknown; --bits gives it"
        )),
    }
}
