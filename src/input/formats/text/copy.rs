//! Tells the text that PostgreSQL's `COPY` writes from other tab-separated text, by its
//! backslashes.

use memchr::memchr;

use crate::input::formats::source::Source;
use crate::support::Result;

/// How strongly the backslashes of a text say that they are escapes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Escapes {
    /// Some backslash is no escape, or all could be those of a path such as `\\nas\new`.
    No,
    /// Backslashes inside a field are doubled.
    Likely,
    /// There is a null, `\N`, or bytes after `\\x`.
    Sure,
}

/// Judges the whole text, since a single backslash anywhere that is no escape settles it.
pub(super) fn escapes(source: &Source) -> Result<Escapes> {
    /// The bytes that are looked at from a backslash on.
    const AHEAD: usize = 8;
    let ends_field = |byte: Option<&u8>| byte.is_none_or(|byte| b"\t\r\n".contains(byte));
    // As far as it is in sight. A path such as `\\xeon\files` starts in the same way.
    let is_hex = |rest: &[u8]| {
        let field = rest.iter().take_while(|byte| !ends_field(Some(byte)));
        field.take(AHEAD - 2).all(u8::is_ascii_hexdigit)
    };
    let mut verdict = Some(Escapes::No);
    let mut before = None;
    source.for_each_block(0, |block, last| {
        let end = if last {
            block.len()
        } else {
            block.len() - AHEAD
        };
        let mut at = 0;
        while let Some(so_far) = verdict
            && let Some(skipped) = block.get(at..end).and_then(|rest| memchr(b'\\', rest))
        {
            at += skipped;
            let starts_field = ends_field(block[..at].last().or(before.as_ref()));
            let found = match block[at + 1..] {
                [b'N', ..] if starts_field && ends_field(block.get(at + 2)) => Some(Escapes::Sure),
                [b'\\', b'x', ref rest @ ..] if starts_field && is_hex(rest) => Some(Escapes::Sure),
                [b'\\', ..] if !starts_field => Some(Escapes::Likely),
                [b'\\' | b'b' | b'f' | b'n' | b'r' | b't' | b'v', ..] => Some(Escapes::No),
                _ => None,
            };
            verdict = found.map(|found| found.max(so_far));
            at += 2;
        }
        let used = at.max(end);
        before = block[..used.min(block.len())].last().copied();
        Ok(used)
    })?;
    Ok(verdict.unwrap_or(Escapes::No))
}
