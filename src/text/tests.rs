//! The join of texts against all pairs measured one by one, with limits that a few texts reach.

use std::collections::HashSet;

use super::join::TextJoin;
use super::*;
use crate::join::{Graph, Prefer};
use crate::support::random::{self, below};
use crate::support::{Context, Tier};

/// Texts of phrases from a small stock, some with boilerplate, and edited copies of earlier ones.
fn corpus(count: usize, seed: u64) -> Vec<String> {
    let mut generator = random::seeded(seed);
    let stock = [6, 40, 2000][seed as usize % 3];
    let mut texts: Vec<Vec<String>> = Vec::new();
    for row in 0..count {
        let mut words = Vec::new();
        if row > 0 && below(&mut generator, 3) == 0 {
            let sources = [row, row.min(3)][below(&mut generator, 2)];
            words.clone_from(&texts[below(&mut generator, sources)]);
            for _ in 0..below(&mut generator, 4).min(words.len()) {
                let at = below(&mut generator, words.len());
                words[at] = format!("edit{}", below(&mut generator, 50));
            }
        } else {
            let boilerplate = [0, 0, 10, 60][below(&mut generator, 4)];
            words.extend((0..boilerplate).map(|word| format!("licence{word}")));
            for _ in 0..below(&mut generator, 9) {
                let phrase = below(&mut generator, stock);
                words.extend((0..=phrase % 23).map(|word| format!("p{phrase}w{word}")));
            }
        }
        texts.push(words);
    }
    texts.iter().map(|words| words.join(" ")).collect()
}

fn all_pairs(texts: &[String], ngram: usize, least: f64) -> Vec<(u64, u64, f64)> {
    let set = |text: &String| -> HashSet<String> {
        let words: Vec<&str> = text.split_whitespace().collect();
        let shingles = words.windows(ngram.min(words.len()).max(1));
        shingles.map(|shingle| shingle.join(" ")).collect()
    };
    let sets: Vec<_> = texts.iter().map(set).collect();
    let mut pairs = Vec::new();
    for (a, ours) in sets.iter().enumerate() {
        for (b, theirs) in sets.iter().enumerate().skip(a + 1) {
            let shared = ours.intersection(theirs).count();
            let similarity = shared as f64 / (ours.len() + theirs.len() - shared) as f64;
            if similarity >= least {
                pairs.push((a as u64, b as u64, similarity));
            }
        }
    }
    pairs
}

#[test]
fn at_recall_one_every_call_is_exact() {
    let tiers = Tier::available();
    for seed in 0..10 {
        let texts = corpus(130, seed);
        let ngram = [1, 3, 5, 2][seed as usize % 4];
        let least = [0.8, 0.5, 1.0, 0.25, 0.9][seed as usize % 5];
        let expected = all_pairs(&texts, ngram, least);
        assert!(!expected.is_empty());
        let options = Options::new(least).ngram(ngram).recall(1.0);
        let context = Context::new()
            .tier(tiers[seed as usize % tiers.len()])
            .threads(seed as usize % 2);
        context.run(|| {
            let found = pairs(&texts, &options).unwrap();
            assert_eq!(found.iter().collect::<Vec<_>>(), expected, "seed {seed}");
            check_two_sets(&texts, &options, &expected);
            check_dedup(&texts, options, &expected);
        });
    }
}

fn check_two_sets(texts: &[String], options: &Options<'_>, pairs: &[(u64, u64, f64)]) {
    let (left, right): (Vec<u32>, Vec<u32>) = (0..texts.len() as u32).partition(|row| row % 3 == 1);
    let mut expected = Vec::new();
    for &(a, b, similarity) in pairs {
        match (a % 3 == 1, b % 3 == 1) {
            (true, false) => expected.push((a, b, similarity)),
            (false, true) => expected.push((b, a, similarity)),
            _ => {}
        }
    }
    expected.sort_by_key(|&(a, b, _)| (a, b));
    let join = TextJoin::new(&texts, texts.len(), options).unwrap();
    let found = Pairs::gather(|report| join.between(&left, &right, report)).unwrap();
    assert_eq!(found.iter().collect::<Vec<_>>(), expected);
}

fn check_dedup(texts: &[String], options: Options<'_>, pairs: &[(u64, u64, f64)]) {
    let mut neighbours = vec![Vec::new(); texts.len()];
    for &(a, b, similarity) in pairs {
        neighbours[a as usize].push((b as usize, similarity));
        neighbours[b as usize].push((a as usize, similarity));
    }
    let lengths: Vec<f64> = texts.iter().map(|text| 300.0 - text.len() as f64).collect();
    let degrees: Vec<f64> = neighbours.iter().map(|near| near.len() as f64).collect();
    for (prefer, numbers) in [
        (Prefer::LowestId, &vec![0.0; texts.len()]),
        (Prefer::Highest(&lengths), &lengths),
        (Prefer::Neighbours, &degrees),
    ] {
        let mut order: Vec<usize> = (0..texts.len()).collect();
        order.sort_by(|&a, &b| numbers[b].total_cmp(&numbers[a]));
        let mut expected = vec![None; texts.len()];
        for row in order {
            if expected[row].is_none() {
                expected[row] = Some((row as u64, 1.0));
                for &(other, similarity) in &neighbours[row] {
                    expected[other].get_or_insert((row as u64, similarity));
                }
            }
        }
        let expected: (Vec<u64>, Vec<f64>) = expected.into_iter().flatten().unzip();
        let found = dedup(texts, &options.prefer(prefer)).unwrap();
        assert_eq!(found.into_parts(), expected, "{prefer:?}");
    }
}

#[test]
fn the_shares_of_a_cluster_find_the_pairs_of_one_machine() {
    let texts = corpus(400, 1);
    let options = Options::new(0.6).ngram(2).recall(0.3);
    let shares = partition::Shares {
        options,
        total: texts.len(),
        count: 5,
    };
    let some = |rows: &[usize]| rows.iter().map(|&row| &*texts[row]).collect::<Vec<_>>();
    let order = shares.learn(&some(&partition::sample(400))).unwrap();
    let (rows, homes) = shares.deal(&order, &some(&Vec::from_iter(0..400))).unwrap();
    let mut found = Vec::new();
    for share in 0..shares.count {
        let own = rows.iter().zip(&homes).filter(|&(_, &home)| home == share);
        let own: Vec<usize> = own.map(|(&row, _)| row as usize).collect();
        for (a, b, similarity) in shares.pairs(&order, share, &some(&own)).unwrap().iter() {
            found.push((own[a as usize] as u64, own[b as usize] as u64, similarity));
        }
    }
    found.sort_by_key(|&(a, b, _)| (a, b));
    assert!(pairs(&texts, &options).unwrap().iter().eq(found));
}

#[test]
fn pairs_at_the_very_threshold_are_found_as_often_as_asked() {
    // The words that all have, that a pair shares, and that only its first and only its second has.
    for (boilerplate, shared, own) in [
        (0, 80, [10, 10]),
        (0, 80, [20, 0]),
        (50, 30, [10, 10]),
        (0, 4, [0, 1]),
    ] {
        let text = |pair: usize, side: usize| {
            let all = (0..boilerplate).map(|word| format!("licence{word} "));
            let both = (0..shared).map(|word| format!("p{pair}w{word} "));
            let one = (0..own[side]).map(|word| format!("p{pair}s{side}w{word} "));
            all.chain(both).chain(one).collect::<String>()
        };
        let texts: Vec<String> = (0..2000).map(|row| text(row / 2, row % 2)).collect();
        for recall in [0.5, 0.9, 0.99] {
            let found = pairs(&texts, &Options::new(0.8).ngram(1).recall(recall)).unwrap();
            assert!(
                found
                    .iter()
                    .all(|(a, b, similarity)| a / 2 == b / 2 && similarity == 0.8)
            );
            assert!(
                found.len() as f64 >= 1000.0 * recall,
                "{} at {recall}",
                found.len()
            );
        }
    }
}
