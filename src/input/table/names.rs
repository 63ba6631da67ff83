//! What the name of a column, or of a row, suggests that it holds.

/// A column's likely part, by its name alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// Codes or vectors.
    Rows,
    /// Labels; the lower the number, the likelier.
    Label(usize),
    /// A cryptographic digest: it looks like a code, but distances between two mean nothing.
    Digest,
    /// A measurement or a date.
    Detail,
    /// The index that a data frame writes in front of its columns.
    FrameIndex,
    Unknown,
}

const ROWS: &[&str] = &[
    "hash",
    "hashe",
    "code",
    "hex",
    "bit",
    "binary",
    "fingerprint",
    "fp",
    "pdq",
    "sketch",
    "signature",
    "descriptor",
    "embedding",
    "emb",
    "vector",
    "vec",
    "feature",
    "maccs",
    "morgan",
    "ecfp",
];
const LABELS: &[&[&str]] = &[
    &["label"],
    &["name", "filename", "file", "path", "filepath", "url", "uri"],
    &["id", "key", "uuid", "guid", "uid", "docid", "cid"],
    &[
        "title", "image", "img", "photo", "picture", "doc", "document", "word", "smile", "text",
        "sentence",
    ],
];
/// The place of "id" and its like in [`LABELS`].
pub(crate) const ID: usize = 2;
const DIGESTS: &[&str] = &[
    "md", "sha", "crc", "etag", "checksum", "digest", "blake", "xxh", "commit",
];
const DETAILS: &[&str] = &[
    "quality",
    "score",
    "size",
    "width",
    "height",
    "count",
    "length",
    "norm",
    "delta",
    "distance",
    "time",
    "timestamp",
    "date",
    "created",
    "updated",
    "modified",
    "mtime",
    "at",
    "type",
    "format",
    "status",
];

/// Before "code", these make it a number from a list.
const LISTED: &[&str] = &[
    "status", "http", "response", "error", "exit", "return", "result", "reason", "zip", "postal",
    "post", "area", "country", "state", "region", "currency", "language", "lang",
];
/// Before "hash", these most often make it a digest.
const DIGESTED: &[&str] = &[
    "file",
    "content",
    "data",
    "blob",
    "object",
    "path",
    "name",
    "filename",
    "url",
    "row",
    "record",
    "user",
    "email",
    "password",
    "git",
    "block",
    "tx",
    "transaction",
];

/// The lower-case words of a name, split at punctuation, digits and the humps of camel case.
fn words(name: &str) -> Vec<String> {
    let mut spaced = String::new();
    let mut after_lower = false;
    for c in name.chars() {
        if !c.is_alphabetic() || after_lower && c.is_uppercase() {
            spaced.push(' ');
        }
        spaced.extend(c.to_lowercase().filter(|c| c.is_alphabetic()));
        after_lower = c.is_lowercase();
    }
    spaced.split_whitespace().map(String::from).collect()
}

pub(crate) fn role(name: &str) -> Role {
    let name = name.trim();
    if name.is_empty() || name.starts_with("Unnamed: ") || name.starts_with("__index_level_") {
        return Role::FrameIndex;
    }
    let words = words(name);
    let is = |word: &str, list: &[&str]| {
        list.contains(&word) || list.contains(&word.trim_end_matches('s'))
    };
    // In "hash_id" and "image_hash" alike, the last word that we know says what the column is.
    let of_word = |word: &String| match LABELS.iter().position(|list| is(word, list)) {
        Some(rank) => Some(Role::Label(rank)),
        None if is(word, ROWS) || word.ends_with("hash") || word.ends_with("hashes") => {
            Some(Role::Rows)
        }
        None => is(word, DETAILS).then_some(Role::Detail),
    };
    if words.iter().any(|word| is(word, DIGESTS)) {
        return Role::Digest;
    }
    if qualifier(&words, "code").is_some_and(|word| LISTED.contains(&word)) {
        return Role::Detail;
    }
    words
        .iter()
        .rev()
        .find_map(of_word)
        .unwrap_or(Role::Unknown)
}

/// The word before the last, if the last is `noun` or its plural.
fn qualifier<'a>(words: &'a [String], noun: &str) -> Option<&'a str> {
    let [.., before, last] = words else {
        return None;
    };
    last.strip_prefix(noun)
        .is_some_and(|ending| ["", "s", "es"].contains(&ending))
        .then_some(before)
}

/// Whether the name is like "file_hash", which may be a code but is more often a digest.
pub(crate) fn suggests_digest(name: &str) -> bool {
    qualifier(&words(name), "hash").is_some_and(|word| DIGESTED.contains(&word))
}

/// Whether the name is like "product_code", in which only the last word speaks of a code.
pub(crate) fn is_other_code(name: &str) -> bool {
    qualifier(&words(name), "code").is_some_and(|word| role(word) != Role::Rows)
}

/// Whether the name of a file, without its extension, says that it holds the labels of another's
/// rows.
pub(crate) fn is_label_file(name: &str) -> bool {
    let is_label =
        |word: &String| ["id", "ids", "label", "labels", "names", "filenames"].contains(&&**word);
    words(name).last().is_some_and(is_label) && !mentions_rows(name)
}

/// Whether any word of the name stands for codes or vectors.
pub(crate) fn mentions_rows(name: &str) -> bool {
    words(name).iter().any(|word| role(word) == Role::Rows)
}

/// Whether it does so, and goes on to name their content, such as an image or a text.
pub(crate) fn hashes_something(name: &str) -> bool {
    mentions_rows(name) && role(name) == Role::Label(LABELS.len() - 1)
}

/// Whether it speaks of real vectors, as "embedding" does, and not of bits.
pub(crate) fn suggests_vectors(name: &str) -> bool {
    const VECTORS: &[&str] = &[
        "embedding",
        "embed",
        "emb",
        "vector",
        "vec",
        "feature",
        "feat",
        "dim",
        "pixel",
        "sift",
    ];
    const BITS: &[&str] = &["binary", "ubinary", "bin", "bit", "packed", "hash", "code"];
    let words = words(name);
    let has = |list: &[&str]| {
        words
            .iter()
            .any(|word| list.contains(&word.trim_end_matches('s')))
    };
    has(VECTORS) && !has(BITS)
}

/// The algorithm in a name such as "image_phash" or "dHash".
pub(crate) fn algorithm(name: &str) -> Option<&'static str> {
    const ALGORITHMS: &[&str] = &[
        "ahash", "dhash", "phash", "whash", "simhash", "pdq", "maccs", "morgan",
    ];
    let words = words(&name.to_lowercase());
    ALGORITHMS
        .iter()
        .copied()
        .find(|known| words.iter().any(|word| word == known))
}

/// Whether it is a usual name for the answers in a data set for training.
pub(crate) fn is_class(name: &str) -> bool {
    ["class", "target", "category"]
        .iter()
        .any(|class| class.eq_ignore_ascii_case(name))
}

/// What a row under a table may say about the rows above it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Statistic {
    Sum,
    Mean,
    Count,
    Least,
    Greatest,
    /// One that is not checked, such as the median.
    Other,
}

/// The statistic that a label such as "Total" announces.
pub(crate) fn statistic(label: &[u8]) -> Option<Statistic> {
    let label = label.trim_ascii();
    let label = label.strip_suffix(b":").unwrap_or(label);
    if label.len() > 24
        || label
            .iter()
            .any(|byte| byte.is_ascii_digit() || *byte == b'.')
    {
        return None;
    }
    match &*str::from_utf8(label).ok()?.to_lowercase() {
        "total" | "totals" | "grand total" | "subtotal" | "sum" | "all" | "summe" | "gesamt"
        | "ergebnis" | "gesamtergebnis" | "totale" | "totaal" | "total général"
        | "total general" | "somme" | "suma" | "summa" | "итого" | "итог" | "合計" | "合计"
        | "总计" | "集計" | "합계" => Some(Statistic::Sum),
        "mean" | "average" | "avg" | "mittelwert" | "moyenne" | "promedio" | "平均" => {
            Some(Statistic::Mean)
        }
        "count" => Some(Statistic::Count),
        "min" | "minimum" => Some(Statistic::Least),
        "max" | "maximum" => Some(Statistic::Greatest),
        "median" | "std" | "stdev" | "stddev" | "var" | "variance" => Some(Statistic::Other),
        _ => None,
    }
}

/// For a name such as `dim_12`, what comes before its number.
pub(crate) fn stem(name: &str) -> Option<&str> {
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    (stem.len() < name.len()).then_some(stem)
}
