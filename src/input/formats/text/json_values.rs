//! JSON values as cells, and objects and arrays taken apart one level at a time.

use std::borrow::Cow;
use std::fmt;

use memchr::memmem;
use serde_core::de::{self, Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use crate::input::error::bad_file;
use crate::input::formats::source::{Source, Spool};
use crate::input::table::numbers::Number;
use crate::input::table::token::{Token, classify};
use crate::input::table::{Cell, quote};
use crate::support::{Error, ErrorKind, Result, memory};

/// What Python's `json` writes for the floats that JSON does not have.
const NON_FINITE: [&[u8]; 3] = [b"NaN", b"Infinity", b"-Infinity"];

/// The members of an object, or the items of an array, still unparsed.
pub(super) struct Members<'a>(pub(super) Vec<Member<'a>>);

/// A value, with its key if it is in an object.
pub(super) type Member<'a> = (Option<&'a RawValue>, &'a RawValue);

impl<'a> Members<'a> {
    /// Takes valid JSON apart. Anything but an object or an array has no members.
    pub(super) fn of(text: &'a str) -> Result<Self> {
        if !text.starts_with(['[', '{']) {
            return Ok(Self(Vec::new()));
        }
        // Nothing but memory can be lacking.
        serde_json::from_str(text).map_err(|error| Error::new(ErrorKind::TooLarge, reason(&error)))
    }

    fn push<E: de::Error>(&mut self, member: Member<'a>) -> Result<(), E> {
        memory::push(&mut self.0, member, "the values in one JSON value").map_err(E::custom)
    }
}

/// The text of a key, with any escapes left in it.
pub(super) fn key_text(key: Option<&RawValue>) -> &str {
    key.map_or("", |key| key.get().trim_matches('"'))
}

impl<'a> Deserialize<'a> for Members<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Members(Vec::new()))
    }
}

impl<'a> Visitor<'a> for Members<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object or an array")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some((key, value)) = map.next_entry()? {
            self.push((Some(key), value))?;
        }
        Ok(self)
    }

    fn visit_seq<A: SeqAccess<'a>>(mut self, mut items: A) -> Result<Self, A::Error> {
        while let Some(value) = items.next_element()? {
            self.push((None, value))?;
        }
        Ok(self)
    }
}

/// `None` if it has half of a surrogate pair, as text that was cut short in UTF-16 does.
pub(super) fn string(raw: &str) -> Option<Cow<'_, str>> {
    match raw.contains('\\') {
        true => serde_json::from_str(raw).map(Cow::Owned).ok(),
        false => Some(raw.trim_matches('"').into()),
    }
}

pub(super) fn cell(raw: &str) -> Cell<'_> {
    match raw.as_bytes() {
        b"null" => Cell::Missing,
        [b'{', ..] => Cell::Other("an object"),
        [b'"', ..] => match string(raw) {
            Some(Cow::Borrowed(text)) => Cell::text(text.as_bytes()),
            Some(Cow::Owned(text)) => Cell::Text(text.into_bytes().into()),
            None => Cell::Other("text that is not Unicode"),
        },
        [b'[', inner @ ..]
            if !matches!(
                inner.trim_ascii_start(),
                [b'-' | b'0'..=b'9' | b't' | b'f', ..]
            ) =>
        {
            Cell::Other("an array that does not hold numbers")
        }
        // Numbers stay as written unless they are integers, so that no digit is lost on the way.
        text => {
            let integer = match classify(text) {
                Token::Digits(found) => found.decimal().map(Number::Integer),
                _ => None,
            };
            integer.map_or(Cell::Literal(text.into()), Cell::Number)
        }
    }
}

/// What is wrong, without serde's own count of lines.
fn reason(error: &serde_json::Error) -> String {
    let reason = error.to_string();
    reason
        .rsplit_once(" at line")
        .map_or(&*reason, |(reason, _)| reason)
        .into()
}

pub(super) fn not_json(text: &[u8], error: &serde_json::Error) -> Error {
    bad_file!(
        "found {}, expected JSON ({})",
        quote(text.trim_ascii()),
        reason(error)
    )
}

/// The text with `null` for each of [`NON_FINITE`], so that one in a column that is not read does
/// no harm.
pub(super) fn without_non_finite(source: Source) -> Result<Source> {
    // The end of a block is shown again, so that no word is cut in two.
    let end_of = |block: &[u8], last| block.len() - if last { 0 } else { NON_FINITE[2].len() };
    let mut has_any = false;
    source.for_each_block(0, |block, last| {
        has_any = has_any
            || NON_FINITE[..2]
                .iter()
                .any(|word| memmem::find(block, word).is_some());
        Ok(end_of(block, last))
    })?;
    if !has_any {
        return Ok(source);
    }
    let mut spool = Spool::default();
    let mut in_string = false;
    source.for_each_block(0, |block, last| {
        let mut copy = Vec::with_capacity(block.len());
        let mut at = 0;
        while at < end_of(block, last) {
            let rest = &block[at..];
            let may_start = !in_string && b"NI-".contains(&rest[0]);
            if let Some(word) = NON_FINITE
                .iter()
                .find(|word| may_start && rest.starts_with(word))
            {
                copy.extend(b"null");
                at += word.len();
                continue;
            }
            let len = if in_string && matches!(rest, [b'\\', b'"' | b'\\', ..]) {
                2
            } else {
                1
            };
            // No string goes past the end of its line, so a damaged line does not mislead about the
            // next.
            in_string = rest[0] != b'\n' && in_string != (rest[0] == b'"');
            copy.extend(&rest[..len]);
            at += len;
        }
        spool.write(&copy).map(|()| at)
    })?;
    Ok(spool.finish())
}
