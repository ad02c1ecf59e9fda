//! Items of any type as bytes that sort as they do, and back.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Int64Type, UInt64Type};
use arrow_array::{Array, ArrayRef, BinaryViewArray, UInt64Array};
use arrow_schema::DataType;

use crate::Result;
use crate::schema::convert;
use crate::tput::wire::malformed;

/// An item as bytes: a tag, so that NULL comes last, and then the value.
pub(super) type Value = Box<[u8]>;

const PRESENT: u8 = 0;
const NULL: u8 = 1;
const SIGN_BIT: u64 = 1 << 63;

/// A type that items may have.
pub(super) struct ItemType {
    pub data_type: DataType,
    /// The type through which they become bytes.
    carrier: DataType,
}

impl ItemType {
    pub fn of(data_type: &DataType) -> Option<Self> {
        use DataType::*;
        let carrier = match data_type {
            Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView => BinaryView,
            UInt8 | UInt16 | UInt32 | UInt64 => UInt64,
            Int8 | Int16 | Int32 | Int64 | Boolean | Date32 | Date64 | Timestamp(..) => Int64,
            _ => return None,
        };
        Some(Self { data_type: data_type.clone(), carrier })
    }

    /// Calls `each` with the [`Value`] of every row.
    pub fn for_each_value(&self, column: &ArrayRef, mut each: impl FnMut(&[u8])) -> Result<()> {
        let (column, mut value) = (convert(column, &self.carrier)?, Vec::new());
        for row in 0..column.len() {
            value.clear();
            value.push(if column.is_null(row) { NULL } else { PRESENT });
            match self.carrier {
                _ if column.is_null(row) => {}
                DataType::UInt64 => value.extend(column.as_primitive::<UInt64Type>().value(row).to_be_bytes()),
                DataType::Int64 => {
                    value.extend(
                        (column.as_primitive::<Int64Type>().value(row).cast_unsigned() ^ SIGN_BIT).to_be_bytes(),
                    );
                }
                _ => value.extend_from_slice(column.as_binary_view().value(row)),
            }
            each(&value);
        }
        Ok(())
    }

    /// The items as a column again.
    pub fn column<'v>(&self, values: impl Iterator<Item = &'v Value>) -> Result<ArrayRef> {
        let present = values.map(|value| value.strip_prefix(&[PRESENT]));
        let number =
            |bytes: &[u8]| bytes.try_into().map(u64::from_be_bytes).map_err(|_| malformed("an item is no number"));
        let carried: ArrayRef = if self.carrier == DataType::BinaryView {
            Arc::new(present.collect::<BinaryViewArray>())
        } else {
            let numbers = present.map(|bytes| bytes.map(number).transpose()).collect::<Result<UInt64Array>>()?;
            match self.carrier {
                DataType::Int64 => Arc::new(numbers.unary::<_, Int64Type>(|number| (number ^ SIGN_BIT).cast_signed())),
                _ => Arc::new(numbers),
            }
        };
        Ok(convert(&carried, &self.data_type)?)
    }
}
