//! Decides whether rows of numbers are vectors, bits, packed bytes or words.

use super::evidence::Evidence;
use super::reading::{Notation, Reading, Shape};
use crate::input::error::bad_file;
use crate::input::options::Int8;
use crate::input::table::numbers::{Element, Span};
use crate::rows::check_dim;
use crate::support::Result;

/// Rows of `len` numbers.
pub(super) fn decide(evidence: &Evidence<'_>, len: usize, span: Span) -> Result<Reading> {
    let (unsigned, signed) = (span.within(0, 255), span.within(-128, 127));
    if evidence
        .wants_vectors()
        .unwrap_or(span.is_real() || evidence.about.byte_vectors)
    {
        check_dim(len, "the values in a row").map_err(|error| bad_file!("{error}"))?;
        let element = match span.element {
            Some(Element::I64 | Element::U64) if unsigned => Element::U8,
            Some(Element::I64) if signed => Element::I8,
            Some(Element::I64 | Element::U64) | None => Element::F64,
            Some(element) => element,
        };
        let commas = evidence.facts.iter().all(|facts| facts.decimal_points == 0);
        let notation = Notation::Vector {
            element,
            commas,
            only_bits: !span.beyond_bits,
        };
        return Ok(Reading::new(Shape::Vectors(len), notation));
    }
    let is_int8 = span.element == Some(Element::I8)
        || span.element != Some(Element::U8)
            && signed
            && (!unsigned || evidence.options.int8.is_some());
    // The other file's width alone does not make bytes of many wider numbers that are all 0 or 1.
    let could_be_bytes = matches!(span.element, Some(Element::U8 | Element::I8))
        || evidence.stated_bits().is_some()
        || span.max == 0
        || evidence.facts[0].rows.saturating_mul(len as u64) < 32;
    let packed_fits = could_be_bytes
        && !evidence.column.booleans
        && !span.is_real()
        && evidence.bits().is_some_and(|bits| bits.div_ceil(8) == len);
    let could_be_words =
        matches!(span.element, Some(Element::I64 | Element::U64)) && !evidence.column.narrow_items;
    if !(span.beyond_bits || packed_fits && len > 1 || is_int8 && evidence.options.int8.is_some()) {
        let words = could_be_words && evidence.bits() == Some(len * 64);
        return match len {
            1 if packed_fits && evidence.bits() != Some(1) => packed(evidence, 1, None),
            _ if words => Reading::codes(len * 64, Notation::Words),
            _ => Reading::codes(len, Notation::Bits),
        };
    }
    let as_words =
        could_be_words && (evidence.bits() == Some(len * 64) || !span.within(i32::MIN, u32::MAX));
    match evidence.options.int8 {
        _ if span.is_real() => Err(bad_file!(
            "found real numbers, expected codes; search them with --metric cosine, or make codes of them \
                 with `nearbit sketch`"
        )),
        _ if as_words => Reading::codes(len * 64, Notation::Words),
        None if is_int8 => Err(bad_file!(
            "signed bytes can be read in two ways as codes: --int8 offset if 128 was subtracted (as \
                 sentence-transformers does), or --int8 raw if the byte was reinterpreted; if they are vectors, \
                 give --metric cosine or euclidean"
        )),
        int8 if is_int8 => packed(evidence, len, int8),
        _ if unsigned => packed(evidence, len, None),
        _ => Err(bad_file!(
            "found integers from {} to {}, expected bits, bytes or 64-bit words; if they are vectors, give \
                 --metric cosine, euclidean or manhattan; if they are 32-bit words, save them as bytes: \
                 array.view('u1') if they were made from packed bytes, or array.astype('>u4').view('u1') if the \
                 top bit of the first word leads",
            span.min,
            span.max
        )),
    }
}

pub(super) fn packed(evidence: &Evidence<'_>, bytes: usize, int8: Option<Int8>) -> Result<Reading> {
    let bits = evidence
        .bits()
        .filter(|bits| bits.div_ceil(8) == bytes)
        .unwrap_or(bytes.saturating_mul(8));
    Reading::codes(bits, Notation::Packed(int8))
}
