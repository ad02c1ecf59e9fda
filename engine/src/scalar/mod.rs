//! Finding rows by the values of a column: one order for the values of all types, sets of them, the zone map of each
//! page, and the scalar index.

mod index;
mod selection;
mod value;
mod value_set;
mod zone;

pub(crate) use index::ScalarIndex;
pub use selection::Selection;
pub use value::Value;
pub use value_set::ValueSet;
pub use zone::{Zone, ZoneMap};

pub use crate::schema::{is_ordered, item_type};
