//! Finds the encoding of a text, and turns it into UTF-8.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{DecoderResult, EUC_JP, Encoding, GBK, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::input::error::bad_file;
use crate::input::formats::source::{BLOCK, Source, Spool};
use crate::input::options::ReadOptions;
use crate::input::table::About;
use crate::support::{Result, invalid};

pub(super) const BOM: &[u8] = b"\xef\xbb\xbf";

/// How many bytes outside ASCII it takes to tell one Latin code page from another.
const ENOUGH_ACCENTS: usize = 200;

fn is_printable(byte: u8) -> bool {
    byte.is_ascii_graphic() || byte.is_ascii_whitespace()
}

/// UTF-16 without a mark shows as ASCII with a zero beside each character.
fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    let units = head.as_chunks::<2>().0;
    let mostly = |ascii: usize| {
        let plain = units
            .iter()
            .filter(|unit| is_printable(unit[ascii]) && unit[1 - ascii] == 0)
            .count();
        plain >= 4 && plain * 2 > units.len()
    };
    if mostly(0) {
        Some(UTF_16LE)
    } else {
        mostly(1).then_some(UTF_16BE)
    }
}

/// Whether a file that starts with `head` is text. If it `could_be_raw`, the test is stricter.
pub(crate) fn is_text(head: &[u8], could_be_raw: bool) -> bool {
    let marked = Encoding::for_bom(head).is_some() || head.starts_with(b"\0\0\xfe\xff");
    if unmarked_utf16(head).is_some() || marked && !could_be_raw {
        return true;
    }
    let controls = head
        .iter()
        .filter(|&&byte| byte.is_ascii() && !is_printable(byte))
        .count();
    let utf8 = str::from_utf8(head)
        .err()
        .is_none_or(|error| error.error_len().is_none() && head.len() > 1000);
    let has_digits = || {
        head.split(|byte| !byte.is_ascii_hexdigit())
            .any(|run| run.len() >= 8)
    };
    match utf8 {
        true => controls == 0 || controls * 3 < head.len() && (!could_be_raw || has_digits()),
        false => controls * 50 <= head.len() && (!could_be_raw || has_digits()),
    }
}

/// Text in UTF-8. It may have a few damaged bytes, which matter only if they are in a label.
pub(super) struct Utf8 {
    pub(super) source: Source,
    /// False if it surely has no backslash, which saves a pass to look for escapes.
    pub(super) may_have_escapes: bool,
}

/// The text as UTF-8. Unless it is that already, `about` gets the name of its encoding.
pub(super) fn to_utf8(source: Source, options: &ReadOptions, about: &mut About) -> Result<Utf8> {
    let unseen = |source| Utf8 {
        source,
        may_have_escapes: true,
    };
    let unknown = |name| {
        invalid!("--encoding: found {name:?}, expected a name such as windows-1252 or shift_jis")
    };
    let find = |name: &str| {
        let label = match name.to_lowercase().as_str() {
            "cp932" => "shift_jis".into(),
            "cp936" => "gbk".into(),
            "cp949" => "euc-kr".into(),
            "cp950" => "big5".into(),
            "latin-1" => "latin1".into(),
            other => other.to_string(),
        };
        Encoding::for_label_no_replacement(label.as_bytes())
    };
    let asked = options
        .encoding
        .as_deref()
        .map(|name| find(name).ok_or_else(|| unknown(name)))
        .transpose()?;
    let head = source.head(4096)?;
    if head.starts_with(b"\xff\xfe\0\0") || head.starts_with(b"\0\0\xfe\xff") {
        about.format = " in UTF-32".into();
        return from_utf32(&source, head[0] == 0).map(unseen);
    }
    let unmarked = unmarked_utf16(&head);
    let is_unicode =
        asked.is_some() && options.optional_text && (unmarked.is_some() || inspect(&source)?.0);
    let asked = asked.filter(|_| !is_unicode);
    let known = Encoding::for_bom(&head)
        .map(|(marked, _)| marked)
        .or(asked)
        .or(unmarked);
    let encoding = match known.filter(|&known| known != UTF_8) {
        Some(encoding) => encoding,
        None => {
            let (is_valid, may_have_escapes) = inspect(&source)?;
            match if is_valid || known.is_some() {
                UTF_8
            } else {
                guess(&source)?
            } {
                encoding if encoding == UTF_8 => {
                    return Ok(Utf8 {
                        source,
                        may_have_escapes,
                    });
                }
                encoding => encoding,
            }
        }
    };
    about.format = format!(" in {}", encoding.name());
    if known.is_none() {
        about.notes.push(format!(
            "not UTF-8, so read as {}; --encoding names another",
            encoding.name()
        ));
    }
    transcode(&source, encoding).map(unseen)
}

/// Whether a text is ASCII with no backslash, as most are. One look at each byte shows both.
fn is_plain_ascii(text: &[u8]) -> bool {
    // With no early exit inside a chunk, the compiler makes this SIMD.
    let marks = |chunk: &[u8]| {
        chunk.iter().fold(0, |marks, &byte| {
            marks | byte | (u8::from(byte == b'\\') * 0xff)
        })
    };
    text.chunks(4096).all(|chunk| marks(chunk).is_ascii())
}

/// Whether the text is valid UTF-8, and whether it has a backslash.
fn inspect(source: &Source) -> Result<(bool, bool)> {
    let mut is_valid = true;
    let mut has_backslash = false;
    source.for_each_block(0, |block, last| {
        if is_plain_ascii(block) {
            return Ok(block.len());
        }
        has_backslash = has_backslash || memchr::memchr(b'\\', block).is_some();
        match str::from_utf8(block) {
            Err(error) if error.error_len().is_none() && !last => Ok(error.valid_up_to()),
            result => {
                is_valid &= result.is_ok();
                Ok(block.len())
            }
        }
    })?;
    Ok((is_valid, has_backslash))
}

/// The likeliest encoding of text that is not valid UTF-8. That is UTF-8 all the same if most of
/// its fields outside ASCII are, so that a damaged column does not garble the labels.
fn guess(source: &Source) -> Result<&'static Encoding> {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    let mut good = 0_usize;
    let mut bad = 0;
    let mut high = 0;
    let mut in_runs = 0;
    source.for_each_block(0, |block, last| {
        let used = if last {
            block.len()
        } else {
            memchr::memrchr2(b'\n', b'\r', block).map_or(block.len(), |at| at + 1)
        };
        for line in block[..used]
            .split_inclusive(|byte| b"\r\n".contains(byte))
            .filter(|line| !line.is_ascii())
        {
            for field in line
                .split(|byte| b",;\t".contains(byte))
                .filter(|field| !field.is_ascii())
            {
                let is_valid = str::from_utf8(field).is_ok();
                good += usize::from(is_valid);
                bad += usize::from(!is_valid);
            }
            if high < BLOCK {
                detector.feed(line, false);
                high += line.iter().filter(|byte| !byte.is_ascii()).count();
                in_runs += line
                    .windows(3)
                    .filter(|three| !three.iter().any(u8::is_ascii))
                    .count();
            }
        }
        Ok(used)
    })?;
    detector.feed(b"", true);
    Ok(match good >= bad {
        true => UTF_8,
        false if high < ENOUGH_ACCENTS && in_runs * 4 < high => WINDOWS_1252,
        // Windows does not write EUC-JP, and a little Chinese is easily taken for it.
        false => Some(detector.guess(None, Utf8Detection::Deny))
            .filter(|&guess| guess != EUC_JP)
            .unwrap_or(GBK),
    })
}

fn transcode(source: &Source, encoding: &'static Encoding) -> Result<Source> {
    let mut decoder = encoding.new_decoder_with_bom_removal();
    let mut spool = Spool::default();
    let mut utf8 = vec![0; BLOCK];
    let mut line = 1;
    source.for_each_block(0, |block, last| {
        let mut rest = block;
        loop {
            let (result, read, written) =
                decoder.decode_to_utf8_without_replacement(rest, &mut utf8, last);
            rest = &rest[read..];
            line += memchr::memchr_iter(b'\n', &utf8[..written]).count();
            spool.write(&utf8[..written])?;
            match result {
                DecoderResult::InputEmpty => return Ok(block.len()),
                DecoderResult::OutputFull => {}
                DecoderResult::Malformed(..) => {
                    let name = encoding.name();
                    return Err(bad_file!(
                        "line {line}: found bytes that are not {name}; --encoding names another"
                    ));
                }
            }
        }
    })?;
    Ok(spool.finish())
}

fn from_utf32(source: &Source, big_endian: bool) -> Result<Source> {
    let mut spool = Spool::default();
    source.for_each_block(4, |block, _| {
        let (units, rest) = block.as_chunks::<4>();
        let value = if big_endian {
            u32::from_be_bytes
        } else {
            u32::from_le_bytes
        };
        let text: Option<String> = units
            .iter()
            .map(|&unit| char::from_u32(value(unit)))
            .collect();
        let text = text
            .filter(|_| rest.is_empty())
            .ok_or_else(|| bad_file!("found bytes that are not UTF-32"))?;
        spool.write(text.as_bytes())?;
        Ok(block.len())
    })?;
    Ok(spool.finish())
}
