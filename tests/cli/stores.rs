//! `build --store`.

use crate::{ANIMALS, Folder, fvecs, words};

/// Vectors of 32 values within 1 of 500.
fn far_vectors(rows: usize, seed: u64) -> Vec<f32> {
    let value = |word: u64| 499.0 + (word % 2000) as f32 / 1000.0;
    words(32 * rows, seed).into_iter().map(value).collect()
}

/// The match and the distance of a search for one row.
fn nearest(folder: &Folder, index: &str, query: &[f32]) -> (String, f64) {
    folder.write("q.fvecs", fvecs(query, 32));
    let line = folder
        .rows(&format!("search {index} q.fvecs -k 1"))
        .remove(0);
    let words: Vec<_> = line.split(' ').collect();
    (words[1].into(), words[2].parse().unwrap())
}

#[test]
fn a_store_is_kept_through_changes_and_shown() {
    let folder = Folder::with(&[]);
    let rows = far_vectors(300, 1);
    folder.write("a.fvecs", fvecs(&rows, 32));
    folder.ok("build a.fvecs -o floats --metric euclidean");
    folder.ok("build a.fvecs -o small --metric euclidean --store 4bit");
    assert!(3 * folder.read("small").len() < folder.read("floats").len());
    assert!(
        folder
            .ok("info floats")
            .contains("store:          float32\n")
    );

    // A row that comes alone is encoded from the index's centre, and brings none of its own.
    let before = folder.read("small").len();
    let new = far_vectors(1, 2);
    folder.write("new.fvecs", fvecs(&new, 32));
    folder.ok("add small new.fvecs");
    assert!(folder.read("small").len() < before + 100);
    folder.ok("remove small 5");
    folder.ok("verify small");
    assert!(folder.ok("info small").contains("store:          4bit\n"));
    let (name, distance) = nearest(&folder, "small", &new);
    assert!(name == "300" && distance < 0.5, "{name} at {distance}");
    assert_eq!(folder.rows("pairs small new.fvecs --radius 1").len(), 1);
}

#[test]
fn a_saved_index_goes_into_another_store_with_its_numbers_and_labels() {
    let folder = Folder::with(&[(
        "a.csv",
        "name,x,y\ncat,1.5,0.5\ndog,-2.5,0.25\nelk,0.5,3.5\n",
    )]);
    folder.write("q.csv", "name,x,y\nq,0.5,3.25\n");
    folder.ok("build a.csv -o saved --metric euclidean");
    folder.ok("remove saved cat");
    folder.ok("build saved -o saved --store float16");
    assert!(
        folder
            .ok("info saved")
            .contains("store:          float16\n")
    );
    assert_eq!(folder.rows("search saved q.csv -k 1"), ["q elk 0.25"]);
    assert_eq!(
        folder.rows("search saved q.csv -k 1 --no-labels"),
        ["0 2 0.25"]
    );
}

#[test]
fn a_store_that_does_not_suit_is_refused() {
    let folder = Folder::with(&[("codes.txt", ANIMALS)]);
    folder.write("a.fvecs", fvecs(&far_vectors(3, 1), 32));
    folder.fails("build a.fvecs -o x --store 3bit", 2, &["3bit", "4bit"]);
    folder.fails(
        "build codes.txt -o x --store 4bit",
        2,
        &["--store", "real vectors"],
    );
    folder.fails(
        "build a.fvecs -o x --store 4bit --metric manhattan",
        2,
        &["float16"],
    );
    assert!(!folder.path("x").exists());
}
