//! `--metric jaccard` and `--similarity`.

use crate::Folder;

/// Of the ten ones of `ten`, `seven` has seven. `twenty` has them all and ten more.
const MOLECULES: &str =
    "#FPS1\n#num_bits=24\nff0300\tten\n7f0000\tseven\nffff0f\ttwenty\n000000\tnone\n";
const QUERY: &str = "#FPS1\n#num_bits=24\nff0300\tq\n";

fn folder() -> Folder {
    Folder::with(&[("a.fps", MOLECULES), ("q.fps", QUERY)])
}

#[test]
fn a_similarity_takes_in_the_rows_at_its_very_edge() {
    let folder = folder();
    let expected = "query\tmatch\tdistance\nq\tten\t0.0\nq\tseven\t0.3\n";
    for flags in [
        "jaccard --similarity 0.7",
        "tanimoto --radius 0.3",
        "jaccard -k 2",
    ] {
        assert_eq!(
            folder.ok(&format!("search a.fps q.fps --metric {flags}")),
            expected
        );
    }
    let all = folder.ok("search a.fps q.fps --metric jaccard --similarity 0");
    assert_eq!(all, format!("{expected}q\ttwenty\t0.5\nq\tnone\t1.0\n"));
}

#[test]
fn a_saved_index_keeps_its_metric_through_changes() {
    let folder = folder();
    folder.ok("build a.fps -o saved --metric jaccard --similarity 0.5");
    folder.ok("add saved q.fps");
    folder.ok("remove saved ten");
    folder.ok("verify saved");
    assert_eq!(
        folder.rows("search saved q.fps --similarity 0.6"),
        ["q q 0.0", "q seven 0.3"]
    );
    let info = folder.ok("info saved");
    assert!(
        info.contains("jaccard") && info.contains("radius 0.5,"),
        "{info}"
    );
    folder.ok("bench saved q.fps");
    folder.fails(
        "search saved q.fps --metric hamming",
        2,
        &["built for jaccard"],
    );
}

#[test]
fn fingerprints_with_no_metric_get_a_note() {
    let folder = folder();
    let notes = |flags: &str| {
        folder
            .piped(&format!("search a.fps q.fps -k 1{flags}"), "")
            .messages
    };
    assert!(notes("").contains("--metric jaccard"), "{}", notes(""));
    assert_eq!(notes(" --metric hamming") + &notes(" --metric jaccard"), "");
}

#[test]
fn a_similarity_that_does_not_suit_the_distance_is_refused() {
    let folder = folder();
    folder.fails(
        "search a.fps q.fps --similarity 0.7",
        2,
        &["--similarity", "--metric jaccard"],
    );
    for bad in ["-0.1", "1.5", "nan"] {
        folder.fails(
            &format!("search a.fps q.fps --metric jaccard --similarity {bad}"),
            2,
            &["--similarity", "expected"],
        );
    }
}

#[test]
fn joins_take_a_similarity_too() {
    let folder = folder();
    let flags = "a.fps --metric jaccard --similarity 0.7";
    assert_eq!(folder.rows(&format!("pairs {flags}")), ["ten seven 0.3"]);
    assert_eq!(folder.rows(&format!("dedup {flags}"))[1], "seven ten 0.3");
    let across = folder.rows("pairs a.fps q.fps --metric jaccard --radius 0.3");
    assert_eq!(across, ["ten q 0.0", "seven q 0.3"]);
}
