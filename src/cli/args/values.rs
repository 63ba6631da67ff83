//! Parsers for the values of flags. An error says what was expected, and clap adds what was found.

use crate::rows::MAX_BITS;

#[derive(Clone)]
pub(crate) struct Keep {
    pub(crate) column: String,
    pub(crate) greatest: bool,
}

pub(super) fn positive(text: &str) -> Result<usize, &'static str> {
    text.parse()
        .ok()
        .filter(|&number| number > 0)
        .ok_or("expected a whole number, 1 or more")
}

pub(super) fn bits(text: &str) -> Result<usize, String> {
    let bits = text
        .parse()
        .ok()
        .filter(|bits| (1..=MAX_BITS).contains(bits));
    bits.ok_or_else(|| format!("expected a whole number from 1 to {MAX_BITS}"))
}

pub(super) fn radius(text: &str) -> Result<f64, &'static str> {
    let radius = text.parse().ok().filter(|radius: &f64| radius.is_finite());
    radius.ok_or("expected a distance")
}

pub(super) fn similarity(text: &str) -> Result<f64, &'static str> {
    let similarity = text
        .parse()
        .ok()
        .filter(|share| (-1.0..=1.0).contains(share));
    similarity.ok_or("expected a similarity such as 0.8, at most 1")
}

pub(super) fn keep(text: &str) -> Result<Keep, &'static str> {
    match text.split_once(':') {
        Some((end @ ("max" | "min"), column)) if !column.is_empty() => Ok(Keep {
            column: column.into(),
            greatest: end == "max",
        }),
        _ => Err("expected max:COLUMN or min:COLUMN"),
    }
}

pub(super) fn recall(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|&share| share > 0.0 && share <= 1.0)
        .ok_or("expected a share above 0, at most 1")
}

pub(super) fn size(text: &str) -> Result<u64, &'static str> {
    let number = text.trim_end_matches(char::is_alphabetic);
    let unit = text[number.len()..].to_lowercase();
    let (base, unit) = unit
        .strip_suffix("ib")
        .map_or((1e3, unit.trim_end_matches('b')), |unit| (1024_f64, unit));
    let power = ["", "k", "m", "g", "t"]
        .iter()
        .position(|&known| known == unit);
    match (number.trim().parse::<f64>(), power) {
        (Ok(number), Some(power)) if number >= 0.0 => Ok((number * base.powi(power as i32)) as u64),
        _ => Err("expected a size such as 1000000, 500M or 2GiB"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_take_units() {
        let sizes =
            ["12", "1.5k", "500MB", "2 GiB", "1x", "-1", "", "nan"].map(|text| size(text).ok());
        assert_eq!(
            sizes,
            [
                Some(12),
                Some(1500),
                Some(500_000_000),
                Some(2 << 30),
                None,
                None,
                None,
                None
            ]
        );
    }
}
