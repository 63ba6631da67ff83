//! Decides whether a column of digits is hex, binary or decimal, and how wide its codes are.

use super::evidence::Evidence;
use super::reading::{Doubt, Layout, Notation, Reading};
use crate::input::error::bad_file;
use crate::input::options::Format;
use crate::input::table::facts::Facts;
use crate::rows::HexSource;
use crate::support::Result;

pub(super) fn decide(evidence: &Evidence<'_>) -> Result<Reading> {
    match evidence.options.format {
        _ if evidence.about.fps => hex(evidence),
        Some(Format::Hex | Format::HexInteger | Format::HexBytes | Format::Fps | Format::Pdq) => {
            hex(evidence)
        }
        Some(Format::Binary) => binary(evidence),
        Some(Format::Decimal) => decimal(evidence),
        _ => guess_base(evidence),
    }
}

fn guess_base(evidence: &Evidence<'_>) -> Result<Reading> {
    let facts = evidence.facts[0];
    let [binaries, decimals, lettered] = facts.bare;
    let all = facts.spelled();
    let usual = facts.lengths.usual();
    let uniform = facts.lengths.is_uniform();
    let partner = evidence.partner.map(|partner| partner.notation);
    let surely_bits = usual >= 32 && facts.mixed_bits * 2 > all;
    let fits_hex = !surely_bits && evidence.bits().is_some_and(|bits| fits(usual, bits));
    let padded = facts.leading_zeros > 0;
    let two_readings = || {
        Err(bad_file!(
            "the codes have no digit above 9, so they could be hex or decimal; choose with --input-format hex \
             or --input-format decimal"
        ))
    };
    if facts.integers + facts.huge_reals > all && lettered == 0 || all == 0 {
        return decimal(evidence);
    }
    if (facts.zero_x + facts.backslash_x) * 2 >= all || hex_among_details(facts) {
        return hex(evidence);
    }
    let mostly_bits =
        facts.zero_b * 2 > all || facts.mixed_bits >= 2 && facts.mixed_bits * 2 >= all;
    if mostly_bits && !fits_hex {
        return binary(evidence);
    }
    if binaries == all && facts.integers == 0 {
        // Read as hex or as binary, such codes are the same distance apart.
        let other_width = evidence.bits().is_some_and(|bits| bits != usual);
        return match partner {
            Some(Notation::Decimal) if other_width && !padded => decimal(evidence),
            _ if fits_hex && other_width => hex(evidence),
            _ if usual >= 8 || padded || uniform && !other_width => binary(evidence),
            _ => decimal(evidence),
        };
    }
    if facts.hex() > 0 {
        // A few rows with a letter among decimals are bad rows, not hex.
        let stray = facts.hex() * 2 <= all && (facts.negative > 0 || matches!(usual, 19 | 20))
            || facts.hex() * 10 <= all && !uniform;
        return if stray && !padded {
            decimal(evidence)
        } else {
            hex(evidence)
        };
    }
    let fits_64 = facts.span.within(0, u64::MAX);
    match partner {
        _ if facts.negative + facts.integers > 0 => decimal(evidence),
        Some(Notation::Hex(..) | Notation::ShortHex { prefixed: false }) if fits_hex && uniform => {
            hex(evidence)
        }
        // These are the lengths to which programs pad decimals of 32 and 64 bits.
        _ if padded && matches!(usual, 10 | 19 | 20) && fits_64 => match evidence.bits() {
            Some(_) if fits_hex => hex(evidence),
            None if decimals < 4 || usual == 10 => two_readings(),
            _ => decimal(evidence),
        },
        _ if padded => hex(evidence),
        Some(Notation::ShortHex { prefixed: false }) if usual < 19 => two_readings(),
        Some(Notation::Decimal) => decimal(evidence),
        _ if !uniform || usual % 2 == 1 || usual == 20 && fits_64 => decimal(evidence),
        _ if evidence.bits().is_some() && !fits_hex => decimal(evidence),
        _ if fits_hex && usual > 20 => hex(evidence),
        _ => two_readings(),
    }
}

/// Whether the column starts with long hex, and its other rows are short numbers, as in a report.
/// Those are then the bad rows, however many they are.
fn hex_among_details(facts: &Facts) -> bool {
    let first = facts.lengths.first();
    first >= 16
        && facts.hex() >= 2
        && facts.lengths.count(first) >= facts.hex()
        && facts.lengths.usual() * 3 < first * 2
}

/// Says which rows of a reading that allows short ones get zeros that the file does not have.
///
/// A digit holds `digit_bits`. After `0x` or `0b` a row is an integer, so it is doubted only if it
/// is far shorter than chance would make it.
fn doubt_short_rows(reading: Reading, facts: &Facts, digit_bits: usize, prefixed: bool) -> Reading {
    /// One file in 2 to this power has a row that is "far shorter" by chance.
    const RARE: usize = 12;
    let full = reading.shape.width().div_ceil(digit_bits);
    let by_chance = (facts.rows.max(1).ilog2() as usize + RARE).div_ceil(digit_bits);
    let far_shorter = full.saturating_sub(by_chance);
    let lengths = &facts.lengths;
    let (rows, below) = if prefixed {
        // Very short integers, such as the 0x0 of a blank picture, are written so on purpose.
        let is_regular = lengths.count(full) * 2 > facts.spelled();
        (
            if is_regular {
                lengths.count_in(5..far_shorter)
            } else {
                0
            },
            far_shorter,
        )
    } else {
        match lengths.count_in(0..far_shorter) {
            0 => (lengths.count_in(0..full), full),
            rows => (rows, far_shorter),
        }
    };
    Reading {
        doubt: (rows > 0).then_some(Doubt::Short { rows, below, full }),
        ..reading
    }
}

/// Whether this many hex digits spell a code of `bits`, as an integer or as bytes.
fn fits(digits: usize, bits: usize) -> bool {
    digits == bits.div_ceil(4) || digits == 2 * bits.div_ceil(8)
}

/// Whether rows are short because their leading zeros were dropped, and not because they were cut.
/// In base `radix`, about one row in `radix` then lacks a digit, and none starts with 0.
fn dropped_zeros(facts: &Facts, radix: u64) -> bool {
    let one_short = facts.lengths.count(facts.lengths.longest.saturating_sub(1));
    facts.leading_zeros == 0 && one_short >= 2 && one_short * radix * 4 >= facts.spelled()
}

pub(super) fn hex(evidence: &Evidence<'_>) -> Result<Reading> {
    let facts = evidence.facts[0];
    let prefixed = facts.zero_x * 2 >= facts.spelled().max(1);
    let layout = match evidence.options.format {
        _ if evidence.about.fps => Some(Layout::Fps),
        Some(Format::Fps) => Some(Layout::Fps),
        Some(Format::HexBytes) => Some(Layout::Bytes),
        Some(Format::HexInteger) => Some(Layout::Integer),
        _ if prefixed => Some(Layout::Integer),
        _ => (facts.backslash_x > 0).then_some(Layout::Bytes),
    };
    let hex_source = match layout {
        Some(Layout::Fps) => HexSource::Fps,
        None if !matches!(evidence.options.format, Some(Format::Hex | Format::Pdq)) => {
            HexSource::Bare
        }
        _ => HexSource::Other,
    };
    if hex_source == HexSource::Bare && evidence.partner.is_some_and(Reading::is_fps) {
        return Err(bad_file!(
            "beside rows from FPS, bare hex could be in their bit order or in the usual one; choose fps or \
             hex-bytes with --query-format for queries, or --input-format"
        ));
    }
    Ok(Reading {
        hex_source,
        ..hex_in(layout, evidence, prefixed)?
    })
}

/// The reading of hex, in `layout` if that is known.
fn hex_in(layout: Option<Layout>, evidence: &Evidence<'_>, prefixed: bool) -> Result<Reading> {
    let facts = evidence.facts[0];
    let lengths = &facts.lengths;
    let longest = lengths.longest;
    let usual = if hex_among_details(facts) {
        lengths.first()
    } else {
        lengths.usual()
    };
    if matches!(layout, None | Some(Layout::Integer))
        && let Some(bits) = short_hex_bits(evidence, prefixed)
    {
        let notation = Notation::ShortHex {
            prefixed: prefixed && !lengths.is_uniform(),
        };
        let is_integer = layout == Some(Layout::Integer);
        return Ok(doubt_short_rows(
            Reading::codes(bits, notation)?,
            facts,
            4,
            is_integer,
        ));
    }
    // A header's width stands even against most of the rows, so that the first of them is named.
    let stated = evidence
        .about
        .bits
        .filter(|_| evidence.options.bits.is_none());
    let digits = match stated.or(evidence
        .bits()
        .filter(|&bits| fits(longest, bits) && !fits(usual, bits)))
    {
        Some(_) if stated.is_none() => longest,
        Some(bits) => 2 * bits.div_ceil(8),
        None if usual == 0 => 16,
        None if matches!(layout, Some(Layout::Bytes | Layout::Fps)) => usual.next_multiple_of(2),
        None => usual,
    };
    let bits = evidence
        .bits()
        .filter(|&bits| fits(digits, bits))
        .unwrap_or(digits * 4);
    let as_integer = digits == bits.div_ceil(4);
    let as_bytes = digits == 2 * bits.div_ceil(8);
    let layout = match layout {
        Some(Layout::Bytes | Layout::Fps) if !as_bytes => {
            return Err(bad_file!(
                "found {digits} hex digits, expected two for each byte"
            ));
        }
        Some(layout) => layout,
        None if as_integer && as_bytes && !bits.is_multiple_of(8) => {
            return Err(bad_file!(
                "{digits} hex digits can hold {bits} bits as an integer (padding first) or as bytes (padding \
                 last); choose with --input-format hex-integer, hex-bytes or fps"
            ));
        }
        None if as_bytes => Layout::Bytes,
        None => Layout::Integer,
    };
    let is_open =
        evidence.stated_bits().is_none() && evidence.options.format != Some(Format::HexBytes);
    Ok(Reading {
        may_lack_zeros: is_open
            && facts.leading_zeros + facts.backslash_x == 0
            && digits == longest,
        ..Reading::codes(bits, Notation::Hex(digits, layout))?
    })
}

/// The width of the codes, if they are hex integers that need not have all their digits.
fn short_hex_bits(evidence: &Evidence<'_>, prefixed: bool) -> Option<usize> {
    let facts = evidence.facts[0];
    let usual = facts.lengths.usual();
    let longest = facts.lengths.longest;
    let uniform = facts.lengths.is_uniform();
    let stated = evidence.stated_bits();
    if facts.leading_zeros > 0 && !(prefixed && stated.is_some()) || longest == 0 {
        return None;
    }
    if prefixed || evidence.options.format == Some(Format::HexInteger) {
        // One overlong row among many of a common width is a bad row, and not a wider code.
        let regular =
            usual.is_multiple_of(8) && facts.lengths.count(usual) * 3 >= facts.spelled() * 2;
        let digits = if regular && usual * 2 > longest {
            usual
        } else {
            longest
        };
        let own = if (13..=16).contains(&digits) {
            64
        } else {
            digits.next_multiple_of(2) * 4
        };
        // Codes of 64 bits or more that fill under half of their partner's width are of another
        // kind.
        let agrees = |&bits: &usize| digits <= bits.div_ceil(4) && (own < 64 || own * 2 > bits);
        return Some(stated.or(evidence.bits().filter(agrees)).unwrap_or(own));
    }
    let like_partner = matches!(
        evidence.partner,
        Some(Reading {
            notation: Notation::ShortHex { .. },
            ..
        })
    );
    match evidence.bits() {
        Some(bits) if uniform && fits(usual, bits) => None,
        Some(bits) if !(0..=2).contains(&(bits.div_ceil(4) as isize - longest as isize)) => None,
        Some(bits) if stated.is_some() || like_partner => Some(bits),
        bits if dropped_zeros(facts, 16) => Some(bits.unwrap_or(longest * 4)),
        _ => None,
    }
}

fn binary(evidence: &Evidence<'_>) -> Result<Reading> {
    let facts = evidence.facts[0];
    let usual = facts.lengths.usual();
    let longest = facts.lengths.longest;
    if facts.zero_b * 2 > facts.spelled() {
        let digits = longest - 2;
        let own = if facts.lengths.is_uniform() {
            digits
        } else {
            digits.next_multiple_of(8)
        };
        let agrees = |&bits: &usize| digits <= bits && (own < 56 || own * 2 > bits);
        let bits = evidence
            .stated_bits()
            .or(evidence.bits().filter(agrees))
            .unwrap_or(own);
        return Reading::codes(bits, Notation::Binary { short: true });
    }
    let like_partner = evidence
        .partner
        .is_some_and(|partner| partner.notation == Notation::Binary { short: true });
    let allowed = facts.leading_zeros == 0 && (evidence.stated_bits().is_some() || like_partner);
    let stated = evidence
        .bits()
        .filter(|&bits| allowed && longest <= bits && longest * 2 > bits);
    match stated.or(dropped_zeros(facts, 2).then_some(longest)) {
        Some(bits) => {
            let reading = Reading::codes(bits, Notation::Binary { short: true })?;
            Ok(doubt_short_rows(reading, facts, 1, false))
        }
        None => Reading::codes(usual.max(1), Notation::Binary { short: false }),
    }
}

fn decimal(evidence: &Evidence<'_>) -> Result<Reading> {
    let facts = evidence.facts[0];
    let asked = evidence.options.format == Some(Format::Decimal);
    let typed = evidence.column.integer_bits.is_some();
    if !typed && facts.rounded >= 3 && facts.rounded * 2 > facts.long_decimals && !asked {
        return Err(bad_file!(
            "most long numbers end in zeros, as if a spreadsheet or JavaScript had rounded them; export the \
             codes again as text, or give --input-format decimal if they are right"
        ));
    }
    // A number of n decimal digits needs at least (n - 1) log2(10) bits.
    let spelled = (facts.lengths.usual().saturating_sub(1) * 3322 / 1000)
        .next_power_of_two()
        .max(64);
    let own = evidence.column.integer_bits.unwrap_or(spelled);
    let min = facts.span.min;
    let max = facts.span.max;
    let holds = |bits: usize| bits >= 127 || min >= -1 << (bits - 1) && max < 1 << bits;
    let agrees = |&bits: &usize| match evidence.column.integer_bits {
        Some(declared) => holds(bits) && bits <= 64 && (bits <= declared || min >= 0),
        None => {
            holds(bits) && (bits <= own || max < 1 << 32 && min >= 0)
                || own > 64 && own < bits * 2 && bits <= own
        }
    };
    let bits = match evidence.stated_bits().or(evidence.bits().filter(agrees)) {
        Some(bits) if bits > 64 && typed => own,
        Some(bits) => bits,
        None if own == 64
            && min < -1 << 24
            && facts.span.within(i32::MIN, i32::MAX)
            && facts.rows > 1 =>
        {
            return Err(bad_file!(
                "the signed integers all fit in 32 bits, and their distances depend on their width; choose \
                 with --bits 32 or --bits 64"
            ));
        }
        None => own,
    };
    let notation = if facts.grouped > 0 {
        Notation::Grouped
    } else {
        Notation::Decimal
    };
    Reading::codes(bits, notation)
}
