//! `MinHasher`, and what counts as a word.

use nearbit::text::{self, Options};
use nearbit::{ErrorKind, MinHasher, Prefer};

fn distance(a: &[u8], b: &[u8]) -> u32 {
    a.iter().zip(b).map(|(a, b)| (a ^ b).count_ones()).sum()
}

#[test]
fn minhash_bits_are_pinned() {
    let long: String = (0..3000).map(|word| format!("w{word} ")).collect();
    let texts = [
        "The quick brown fox jumps over the lazy dog.",
        "pneumonoultramicroscopicsilicovolcanoconiosis",
        "Ｓｔｒａße ΟΔΟΣ 東京タワー ภาษาไทย",
        &long,
        " ... ",
    ];
    let codes = |ngram, seed| {
        let codes = MinHasher::new(64, ngram, seed).unwrap().sketch(&texts);
        let codes = codes.unwrap().into_iter().map(|byte| format!("{byte:02x}"));
        codes.collect::<String>()
    };
    assert_eq!(
        [codes(5, 0), codes(2, 7)],
        [
            "8aeb53a0640605914834eaae7b0899ba712d8364abee852f3eca2ae58c41d9c70000000000000000",
            "faecd7d24323d536d3c5fb0aa1ec8c49aaaa0fb70e59157be71be8b8dd1652810000000000000000"
        ]
    );
}

#[test]
fn the_radius_takes_in_short_and_long_pairs_as_often_as_promised() {
    const PAIRS: usize = 1500;
    let hasher = MinHasher::new(250, 1, 3).unwrap();
    let radius = hasher.radius_for(0.6, 0.9).unwrap();
    assert_eq!(radius, 58);
    // Each text has 3 parts in common with its partner, and 1 of its own.
    for part in [1, 20, 200] {
        let text = |row: usize| {
            let shared = (0..3 * part).map(|word| format!("p{}w{word} ", row / 2));
            let own = (0..part).map(|word| format!("r{row}w{word} "));
            shared.chain(own).collect::<String>()
        };
        let texts: Vec<String> = (0..2 * PAIRS).map(text).collect();
        let codes = hasher.sketch(&texts).unwrap();
        assert!(codes.chunks(32).all(|code| code[31] & 0x3F == 0));
        let pairs = codes.chunks(64);
        let distances: Vec<u32> = pairs.map(|two| distance(&two[..32], &two[32..])).collect();
        let mean = f64::from(distances.iter().sum::<u32>()) / PAIRS as f64;
        assert!((mean - 50.0).abs() < 0.7, "{mean} for parts of {part}");
        let within = distances.iter().filter(|&&bits| bits <= radius).count();
        assert!(within >= PAIRS * 89 / 100, "{within} for parts of {part}");
    }
    assert_eq!(hasher.radius_for(1.0, 1.0).unwrap(), 0);
    assert_eq!(hasher.radius_for(0.9, 1.0).unwrap(), 250);
}

#[test]
fn words_are_alike_in_every_script() {
    for (left, right, similarity) in [
        ("Hello, WORLD!", "hello world", 1.0),
        ("snake_case isn't", "snake case isn t", 1.0),
        ("caf\u{e9} ﬁn ２", "cafe\u{301} fin 2", 1.0),
        ("ΟΔΟΣ Москва", "οδος москва", 1.0),
        ("東京タワー", "東 京 タ ワ", 0.8),
        ("abc東京", "abc", 1.0 / 3.0),
        ("हिन्दी भाषा", "हिन्दी", 0.5),
        ("한국어 문장", "한국어", 0.5),
        ("กขคง", "กข", 0.5),
    ] {
        let pairs = text::pairs(&[left, right], &Options::new(0.1).ngram(1)).unwrap();
        assert_eq!(pairs.similarities(), [similarity], "{left}");
    }
}

#[test]
fn short_texts_are_one_shingle_and_wordless_ones_match_nothing() {
    let texts = ["a b", "", "A, b.", "b a", "?!", "", "a b c", "?!"];
    let options = Options::new(0.01);
    let pairs = text::pairs(&texts, &options).unwrap();
    assert_eq!(pairs.iter().collect::<Vec<_>>(), [(0, 2, 1.0)]);
    let dedup = text::dedup(&texts, &options).unwrap();
    assert_eq!(dedup.kept().collect::<Vec<_>>(), [0, 1, 3, 4, 5, 6, 7]);
    assert!(text::pairs(&[""; 0], &options).unwrap().is_empty());
}

#[test]
fn bad_options_are_named() {
    let good = Options::new(0.5);
    for (options, name) in [
        (Options::new(0.0), "similarity"),
        (Options::new(f64::NAN), "similarity"),
        (good.recall(1.5), "recall"),
        (good.ngram(0), "ngram"),
        (good.prefer(Prefer::Highest(&[1.0])), "prefer"),
        (good.prefer(Prefer::Highest(&[1.0, f64::NAN])), "prefer"),
    ] {
        let error = text::dedup(&["a", "b"], &options).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidArgument);
        assert!(error.to_string().starts_with(name), "{error}");
    }
}
