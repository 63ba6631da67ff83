//! Near duplicates among texts, and MinHash codes.

use std::ffi::c_char;

use nearbit::MinHasher;
use nearbit::internals::reserve;
use nearbit::text::{self, Options};

use crate::args;
use crate::call::{call, free, make};
use crate::duplicates::{column_calls, preference};
use crate::status::{Result, nearbit_status};

/// An array of `count` strings, of which one that is null is empty.
unsafe fn strings<'a>(texts: *const *const c_char, count: usize) -> Result<Vec<&'a str>> {
    // SAFETY: the caller vouches for the array.
    let pointers = unsafe { args::rows(texts, count, 1, "texts") }?;
    let mut texts = Vec::new();
    reserve(&mut texts, count, "the texts")?;
    for (row, &text) in pointers.iter().enumerate() {
        // SAFETY: the caller vouches for each text.
        let read = || unsafe { args::text(text, format_args!("texts: row {row}")) };
        texts.push(if text.is_null() { "" } else { read()? });
    }
    Ok(texts)
}

/// Pairs of texts, numbered from 0 and sorted by left and then by right, as three arrays.
pub struct nearbit_similar_texts(text::Pairs);

column_calls!(
    pairs,
    nearbit_similar_texts {
        /// Each pair's lower row.
        left: u64,
        /// Each pair's higher row.
        right: u64,
        /// Each pair's similarity.
        similarities: f64,
    }
);

/// Finds the pairs of `count` UTF-8 texts whose runs of `ngram` words have at least this Jaccard
/// similarity. A pair at that very similarity is found with probability `recall`. A NULL text is empty.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_text_pairs(
    texts: *const *const c_char,
    count: usize,
    similarity: f64,
    ngram: usize,
    recall: f64,
    out: *mut *mut nearbit_similar_texts,
) -> nearbit_status {
    let options = Options::new(similarity).ngram(ngram).recall(recall);
    // SAFETY: the header's rules.
    unsafe {
        make(out, || {
            let pairs = text::pairs(&strings(texts, count)?, &options)?;
            Ok(nearbit_similar_texts(pairs))
        })
    }
}

/// Writes each text's keeper to `keepers`, and unless that is NULL its similarity to it to
/// `similarities`. The other arguments are as in nearbit_text_pairs and nearbit_index_dedup.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_text_dedup(
    texts: *const *const c_char,
    count: usize,
    similarity: f64,
    ngram: usize,
    recall: f64,
    prefer: *const f64,
    prefer_count: usize,
    keepers: *mut u64,
    similarities: *mut f64,
) -> nearbit_status {
    let options = Options::new(similarity).ngram(ngram).recall(recall);
    // SAFETY: the header's rules.
    call(|| unsafe {
        let keepers = args::output_rows(keepers, count, 1, "keepers")?;
        let options = options.prefer(preference(prefer, prefer_count)?);
        let dedup = text::dedup(&strings(texts, count)?, &options)?;
        if !similarities.is_null() {
            args::output_rows(similarities, count, 1, "similarities")?
                .copy_from_slice(dedup.similarities());
        }
        keepers.copy_from_slice(dedup.keepers());
        Ok(())
    })
}

/// Turns texts into codes whose Hamming distance estimates their Jaccard similarity.
pub struct nearbit_min_hasher(MinHasher);

/// Makes a hasher from runs of `ngram` words to `bits` bits. A seed gives the same codes on every CPU.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_min_hasher_new(
    bits: usize,
    ngram: usize,
    seed: u64,
    out: *mut *mut nearbit_min_hasher,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe {
        make(out, || {
            Ok(nearbit_min_hasher(MinHasher::new(bits, ngram, seed)?))
        })
    }
}

/// Frees a hasher.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_min_hasher_free(hasher: *mut nearbit_min_hasher) {
    // SAFETY: the header's rules.
    unsafe { free(hasher) }
}

/// Writes the codes of `count` texts to `codes`, which has room for count * ((bits + 7) / 8) bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_min_hasher_sketch(
    hasher: *const nearbit_min_hasher,
    texts: *const *const c_char,
    count: usize,
    codes: *mut u8,
) -> nearbit_status {
    // SAFETY: the header's rules.
    call(|| unsafe {
        let sketches = args::handle(hasher, "hasher")?
            .0
            .sketch(&strings(texts, count)?)?;
        args::output_rows(codes, sketches.len(), 1, "codes")?.copy_from_slice(&sketches);
        Ok(())
    })
}

/// Writes the least radius that takes in a pair of texts at this similarity with probability `recall`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_min_hasher_radius_for(
    hasher: *const nearbit_min_hasher,
    similarity: f64,
    recall: f64,
    radius: *mut u32,
) -> nearbit_status {
    // SAFETY: the header's rules.
    call(|| unsafe {
        let found = args::handle(hasher, "hasher")?
            .0
            .radius_for(similarity, recall)?;
        args::output(radius, "radius")?.write(found);
        Ok(())
    })
}
