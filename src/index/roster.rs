//! The calls that read a roster, which all kinds of index share.

/// Gives a type `len`, `ids`, `label` and their like. The second argument is the path to its roster.
macro_rules! roster_methods {
    ($type:ty, $($roster:ident).+) => {
        impl $type {
            /// The number of rows.
            pub fn len(&self) -> usize {
                self.$($roster).+.len()
            }

            /// Whether there are no rows.
            pub fn is_empty(&self) -> bool {
                self.len() == 0
            }

            /// Whether a row has this id.
            pub fn contains(&self, id: u64) -> bool {
                self.$($roster).+.row_of(id).is_some()
            }

            /// Every row's id, in no particular order.
            pub fn ids(&self) -> impl Iterator<Item = u64> {
                let roster = &self.$($roster).+;
                let ids = roster.ids();
                roster.live().map(move |row| ids.get(row))
            }

            /// The label of the row that has this id, if it was given one.
            pub fn label(&self, id: u64) -> Option<&str> {
                let roster = &self.$($roster).+;
                roster.label(roster.row_of(id)?)
            }

            /// Whether rows were added with labels.
            pub fn has_labels(&self) -> bool {
                self.$($roster).+.has_labels()
            }
        }
    };
}
pub(super) use roster_methods;
