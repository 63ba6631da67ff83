//! The RangeIndex of a pandas frame, which Parquet and Arrow files keep only in their metadata.

use arrow_schema::Schema;
use serde_json::Value;

use crate::input::table::numbers::Number;
use crate::input::table::{Cell, Column};

/// What pandas calls an index with no name when it does store it.
const UNNAMED: &str = "__index_level_0__";

pub(super) struct RangeIndex {
    name: String,
    start: i128,
    stop: i128,
    step: i128,
}

impl RangeIndex {
    /// The frame's index, unless it is stored as a column or is the default.
    pub(super) fn of(schema: &Schema) -> Option<Self> {
        let pandas: Value = serde_json::from_str(schema.metadata().get("pandas")?).ok()?;
        let [index] = &pandas["index_columns"].as_array()?[..] else {
            return None;
        };
        let number = |key: &str| index[key].as_i64().map(i128::from);
        let start = number("start")?;
        let stop = number("stop")?;
        let step = number("step")?;
        let name = index["name"].as_str().unwrap_or(UNNAMED);
        let is_default = (name, start, step) == (UNNAMED, 0, 1);
        (index["kind"] == "range"
            && step != 0
            && !is_default
            && schema.column_with_name(name).is_none())
        .then(|| Self {
            name: name.into(),
            start,
            stop,
            step,
        })
    }

    /// Whether it has so many rows. A table that was cut or joined keeps metadata that no longer
    /// holds.
    pub(super) fn fits(&self, rows: u64) -> bool {
        (self.stop - self.start + self.step - self.step.signum()) / self.step == i128::from(rows)
    }

    pub(super) fn column(&self) -> Column {
        Column {
            integer_bits: Some(64),
            range_index: true,
            ..Column::named(&self.name)
        }
    }

    pub(super) fn get(&self, row: u64) -> Cell<'static> {
        Cell::Number(Number::Integer(self.start + self.step * i128::from(row)))
    }
}
