//! What an index stores of its rows: packed codes, ids, labels and the live mask.
