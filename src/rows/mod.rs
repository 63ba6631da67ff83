//! What an index stores of its rows, whatever the distance: values, ids, labels and tombstones,
//! and the filters that select among them.

mod column_names;
mod filter;
mod flat_table;
mod hex_source;
mod ids;
mod labels;
mod lookup;
mod mask;
mod metric;
mod options;
mod packed;
mod selection;
mod store;
mod stored;
mod tombstones;
mod vectors;

pub(crate) use column_names::ColumnNames;
pub use filter::Filter;
pub(crate) use flat_table::{FlatTable, TableView, fill_table};
pub(crate) use hex_source::HexSource;
pub(crate) use ids::{IdView, Ids, MAX_ID, check_ids};
pub(crate) use labels::Labels;
pub(crate) use mask::Mask;
pub use metric::Metric;
pub use options::{AddOptions, OnConflict};
pub(crate) use packed::{MAX_BITS, Packed, Width};
pub(crate) use selection::Selection;
pub use store::Store;
pub(crate) use stored::{IdOrder, MAX_ROWS, Rows};
pub(crate) use tombstones::Tombstones;
#[cfg(feature = "input")]
pub(crate) use vectors::MAX_DIM;
pub use vectors::Vectors;
pub(crate) use vectors::{Values, VectorRows, check_dim};
