//! Puts a text in the form that words are cut from: NFKC, lower case, and only ASCII between words.

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use unicode_normalization::char::canonical_combining_class;
use unicode_normalization::{IsNormalized, UnicodeNormalization, is_nfkc_quick};
use unicode_properties::{GeneralCategoryGroup, UnicodeGeneralCategory};
use unicode_script::{Script, UnicodeScript};

use crate::support::{Result, memory};

/// The most bytes that one byte of text becomes: U+3316, of three bytes, expands to six katakana,
/// each of three bytes and two spaces, and U+FDFA to 33 bytes.
const GROWTH: usize = 12;

/// Appends the normal form of `text`. Its words are the runs of ASCII letters, ASCII digits and
/// bytes from 0x80 up.
pub(super) fn normalise(mut text: &str, out: &mut Vec<u8>) -> Result<()> {
    // Neither NFKC nor the rule for a final sigma looks across white space. So ASCII is copied, and
    // only the stretches between spaces that hold something else go through the Unicode tables.
    let is_space = |byte: &u8| byte.is_ascii_whitespace();
    while let Some(at) = first_non_ascii(text.as_bytes()) {
        let (before, after) = text.as_bytes().split_at(at);
        let start = before.iter().rposition(is_space).map_or(0, |at| at + 1);
        let end = at + after.iter().position(is_space).unwrap_or(after.len());
        push_ascii(&text[..start], out)?;
        push_unicode(&text[start..end], out)?;
        text = &text[end..];
    }
    push_ascii(text, out)
}

fn first_non_ascii(bytes: &[u8]) -> Option<usize> {
    const BLOCK: usize = 64;
    let start = BLOCK * bytes.chunks(BLOCK).position(|block| !block.is_ascii())?;
    Some(start + bytes[start..].iter().position(|byte| !byte.is_ascii())?)
}

fn push_ascii(text: &str, out: &mut Vec<u8>) -> Result<()> {
    memory::reserve(out, text.len(), "a text")?;
    out.extend(text.as_bytes().iter().map(u8::to_ascii_lowercase));
    Ok(())
}

fn push_unicode(text: &str, out: &mut Vec<u8>) -> Result<()> {
    memory::reserve(out, text.len().saturating_mul(GROWTH), "a text")?;
    if text
        .chars()
        .all(|char| Traits::of(char).has(Traits::STABLE))
    {
        push_words(text, out);
    } else {
        push_words(&text.nfkc().collect::<String>().to_lowercase(), out);
    }
    Ok(())
}

/// Copies the words of a normalised text, with spaces between them.
fn push_words(text: &str, out: &mut Vec<u8>) {
    for char in text.chars() {
        let traits = Traits::of(char);
        let apart = traits.has(Traits::ALONE);
        if apart || !traits.has(Traits::IN_WORD) {
            out.push(b' ');
        }
        if traits.has(Traits::IN_WORD) {
            out.extend(char.encode_utf8(&mut [0; 4]).bytes());
        }
        if apart {
            out.push(b' ');
        }
    }
}

/// What the Unicode tables say of a character, as flags.
#[derive(Clone, Copy)]
struct Traits(u8);

impl Traits {
    /// It has been looked up.
    const KNOWN: u8 = 1;
    /// It is a letter, a mark or a digit.
    const IN_WORD: u8 = 2;
    /// It is a word by itself.
    const ALONE: u8 = 4;
    /// A text of such characters is in NFKC and in lower case already.
    const STABLE: u8 = 8;

    /// The tables take several binary searches, so each character's answer is kept. The pages of
    /// scripts that never occur are never touched.
    #[inline]
    fn of(char: char) -> Self {
        const CHARACTERS: usize = char::MAX as usize + 1;
        static SEEN: [AtomicU8; CHARACTERS] = [const { AtomicU8::new(0) }; CHARACTERS];
        let seen = &SEEN[char as usize];
        if seen.load(Relaxed) == 0 {
            seen.store(Self::look_up(char).0, Relaxed);
        }
        Self(seen.load(Relaxed))
    }

    #[cold]
    fn look_up(char: char) -> Self {
        use GeneralCategoryGroup::{Letter, Mark, Number};
        let mut flags = Self::KNOWN;
        if matches!(char.general_category_group(), Letter | Mark | Number) {
            flags |= Self::IN_WORD;
        }
        if is_written_without_spaces(char) {
            flags |= Self::ALONE;
        }
        if is_nfkc_quick([char].into_iter()) == IsNormalized::Yes
            && canonical_combining_class(char) == 0
            && char.to_lowercase().eq([char])
        {
            flags |= Self::STABLE;
        }
        Self(flags)
    }

    fn has(self, flag: u8) -> bool {
        self.0 & flag != 0
    }
}

fn is_written_without_spaces(char: char) -> bool {
    use Script::*;
    // These two Japanese letters belong to no one script.
    matches!(char, 'ー' | '〆')
        || matches!(
            char.script(),
            Han | Hiragana
                | Katakana
                | Bopomofo
                | Yi
                | Tangut
                | Nushu
                | Thai
                | Lao
                | Khmer
                | Myanmar
                | Tibetan
                | Tai_Le
                | New_Tai_Lue
                | Tai_Tham
                | Tai_Viet
                | Javanese
                | Balinese
        )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::random::{self, below};

    fn words(bytes: Vec<u8>) -> Vec<String> {
        let text = String::from_utf8(bytes).unwrap();
        let words = text.split(|char: char| char.is_ascii() && !char.is_ascii_alphanumeric());
        words
            .filter(|word| !word.is_empty())
            .map(str::to_owned)
            .collect()
    }

    #[test]
    fn the_short_cuts_give_the_words_of_the_whole_text_normalised() {
        let alphabet: Vec<char> =
            "aZ9 \n.'_<=Σσİßée\u{301}\u{338}\u{323}ﬁ①㌖ｶﾞ漢ーก้ำ가\u{1100}\u{1161}\u{a0}😀"
                .chars()
                .collect();
        let mut generator = random::seeded(0);
        for length in (0..4000).map(|case| case % 90) {
            let text: String = (0..length)
                .map(|_| alphabet[below(&mut generator, alphabet.len())])
                .collect();
            let mut found = Vec::new();
            normalise(&text, &mut found).unwrap();
            let mut expected = Vec::new();
            push_words(
                &text.nfkc().collect::<String>().to_lowercase(),
                &mut expected,
            );
            assert_eq!(words(found), words(expected), "{text:?}");
        }
    }
}
