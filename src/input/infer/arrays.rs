//! Decides whether rows of numbers are vectors, bits, packed bytes or words.

use super::evidence::Evidence;
use super::reading::{Doubt, Notation, Reading, Shape};
use crate::input::error::bad_file;
use crate::input::options::Int8;
use crate::input::table::facts::Facts;
use crate::input::table::names;
use crate::input::table::numbers::{Element, Span};
use crate::rows::check_dim;
use crate::support::Result;

/// Fewer numbers than this are whole, or are -1 and 1, too easily by chance.
const TELLING: usize = 8;

/// Rows of `len` numbers.
pub(super) fn decide(evidence: &Evidence<'_>, len: usize, span: Span) -> Result<Reading> {
    let wanted = evidence.wants_vectors();
    if wanted.unwrap_or(span.is_real() || evidence.about.byte_vectors) {
        return vectors(evidence, len, span);
    }
    let mut reading = codes(evidence, len, span)?;
    let named = evidence
        .column
        .name
        .as_deref()
        .is_some_and(names::suggests_vectors);
    let packs_bits = matches!(reading.notation, Notation::Packed(_) | Notation::Words(_));
    if wanted.is_none() && named && packs_bits {
        reading.doubt = Some(Doubt::NamedForVectors);
    }
    Ok(reading)
}

fn vectors(evidence: &Evidence<'_>, len: usize, span: Span) -> Result<Reading> {
    check_dim(len, "the values in a row").map_err(|error| bad_file!("{error}"))?;
    let element = match span.element {
        Some(Element::I64 | Element::U64) if span.within(0, 255) => Element::U8,
        Some(Element::I64) if span.within(-128, 127) => Element::I8,
        Some(Element::I64 | Element::U64) | None => Element::F64,
        Some(element) => element,
    };
    let could_be_codes = !span.beyond_bytes || span.is_signs();
    let notation = Notation::Vector {
        element,
        commas: evidence.facts.iter().all(|facts| facts.decimal_points == 0),
        could_be_codes,
    };
    let guessed = evidence.wants_vectors().is_none() && !evidence.about.byte_vectors;
    Ok(Reading {
        doubt: (guessed && could_be_codes && len >= TELLING).then_some(Doubt::WholeFloats),
        ..Reading::new(Shape::Vectors(len), notation)
    })
}

fn codes(evidence: &Evidence<'_>, len: usize, span: Span) -> Result<Reading> {
    let int8 = evidence.options.int8;
    let count = evidence.facts[0].rows.saturating_mul(len as u64);
    let fits_bytes = evidence.bits().is_some_and(|bits| bits.div_ceil(8) == len);
    if span.is_signs() && (int8.is_none() || !fits_bytes && count >= 2 * TELLING as u64) {
        return Ok(Reading {
            doubt: int8.map(|_| Doubt::SignsAreNotBytes),
            ..Reading::codes(len, Notation::Signs)?
        });
    }
    let unsigned = span.within(0, 255);
    let is_int8 = span.element == Some(Element::I8)
        || span.element != Some(Element::U8)
            && span.within(-128, 127)
            && (!unsigned || int8.is_some());
    // The other file's width alone does not make bytes of many wider numbers that are all 0 or 1.
    let could_be_bytes = matches!(span.element, Some(Element::U8 | Element::I8))
        || evidence.stated_bits().is_some()
        || span.max == 0
        || count < 32;
    let is_packed = fits_bytes && could_be_bytes && !evidence.column.booleans && !span.is_real();
    let word = word_bits(evidence, len, span);
    if !(span.beyond_bits || is_packed && len > 1 || is_int8 && int8.is_some()) {
        return match word {
            _ if len == 1 && is_packed && evidence.bits() != Some(1) => packed(evidence, 1, None),
            Some(word) => Reading::codes(len * word, Notation::Words(word)),
            None => Reading::codes(len, Notation::Bits),
        };
    }
    let mostly_bits = is_mostly_bits(evidence) && !span.is_real();
    match (word, int8) {
        _ if mostly_bits && evidence.stated_bits() == Some(len) => {
            Reading::codes(len, Notation::Bits)
        }
        _ if span.is_real() && !span.beyond_bytes => packed(evidence, len, None),
        _ if span.is_real() => Err(bad_file!(
            "found real numbers, expected codes; search them with --metric cosine, or make codes of them \
             with `nearbit sketch`"
        )),
        (Some(word), _) => Reading::codes(len * word, Notation::Words(word)),
        (_, None) if is_int8 && span.within(-1, 1) => Err(bad_file!(
            "found -1, 0 and 1, expected two values for bits; save `array > 0`, or give --metric manhattan \
             to compare them as vectors"
        )),
        (_, None) if is_int8 => Err(bad_file!(
            "signed bytes can be read in two ways as codes: --int8 offset if 128 was subtracted (as \
             sentence-transformers does), or --int8 raw if the byte was reinterpreted; if they are vectors, \
             give --metric cosine or euclidean"
        )),
        _ if is_int8 => packed(evidence, len, int8),
        _ if unsigned => Ok(Reading {
            doubt: (mostly_bits && !fits_bytes).then_some(Doubt::MostlyBits { columns: len }),
            ..packed(evidence, len, None)?
        }),
        _ => Err(bad_file!(
            "found integers from {} to {}, expected bits, bytes or 64-bit words; if they are vectors, give \
             --metric cosine, euclidean or manhattan; {}",
            span.min,
            span.max,
            advice_on_words(evidence, len, span)
        )),
    }
}

/// Whether there are many columns, and at least seven in eight hold only 0 and 1. The rest may have
/// a mark for a missing value.
fn is_mostly_bits(evidence: &Evidence<'_>) -> bool {
    let columns = evidence.facts.len();
    let is_bits = |facts: &&&Facts| !facts.span.beyond_bits;
    columns >= TELLING && evidence.facts.iter().filter(is_bits).count() >= columns - columns / 8
}

/// The bits in each number, if the numbers are the words of a code.
fn word_bits(evidence: &Evidence<'_>, len: usize, span: Span) -> Option<usize> {
    if !matches!(span.element, Some(Element::I64 | Element::U64)) {
        return None;
    }
    let needs_64 = !span.within(i32::MIN, u32::MAX);
    if !evidence.column.narrow_items && (needs_64 || evidence.bits() == Some(len * 64)) {
        return Some(64);
    }
    // Columns side by side have an order. An array of narrow words may be a view of bytes, in
    // either.
    let in_columns = evidence.facts.len() > 1;
    let fits = |&word: &usize| {
        let like_partner = evidence
            .partner
            .is_some_and(|partner| partner.notation == Notation::Words(word));
        evidence.bits() == Some(len * word)
            && span.within(-1_i128 << (word - 1), (1_i128 << word) - 1)
            && (like_partner || !span.within(-128, 255))
    };
    [16, 32].into_iter().filter(|_| in_columns).find(fits)
}

fn advice_on_words(evidence: &Evidence<'_>, len: usize, span: Span) -> String {
    let word = if span.within(i16::MIN, u16::MAX) {
        16
    } else {
        32
    };
    if evidence.facts.len() > 1 {
        return format!(
            "if they are {word}-bit words, the first one leading, give --bits {}",
            len * word
        );
    }
    format!(
        "if they are {word}-bit words, save them as bytes: array.view('u1') if they were made from packed \
         bytes, or array.astype('>u{}').view('u1') if the top bit of the first word leads",
        word / 8
    )
}

pub(super) fn packed(evidence: &Evidence<'_>, bytes: usize, int8: Option<Int8>) -> Result<Reading> {
    let bits = evidence
        .bits()
        .filter(|bits| bits.div_ceil(8) == bytes)
        .unwrap_or(bytes.saturating_mul(8));
    Reading::codes(bits, Notation::Packed(int8))
}
