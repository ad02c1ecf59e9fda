//! JSON for every type, also those that Arrow's writer refuses.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, MapArray, RecordBatch, StringArray, UnionArray};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::arrow::error::Result;
use datafusion::arrow::json::writer::{
    Encoder, EncoderFactory, EncoderOptions, LineDelimited, NullableEncoder, WriterBuilder, make_encoder,
};
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};

/// An object for each row. NULLs are written, so that a column of them is not lost.
pub(crate) fn json_lines(batch: &RecordBatch) -> Result<Vec<u8>> {
    let builder = WriterBuilder::new().with_explicit_nulls(true).with_encoder_factory(Arc::new(MapsAndUnions));
    let mut writer = builder.build::<_, LineDelimited>(Vec::new());
    writer.write(batch)?;
    writer.finish()?;
    Ok(writer.into_inner())
}

/// Each value as JSON text.
pub(super) fn json_values(values: &ArrayRef) -> Result<ArrayRef> {
    let field = Arc::new(Field::new("", values.data_type().clone(), true));
    let options = EncoderOptions::default().with_explicit_nulls(true).with_encoder_factory(Arc::new(MapsAndUnions));
    let (mut encoder, valid) = (make_encoder(&field, values, &options)?, values.logical_nulls());
    let text = |row: usize| {
        valid.as_ref().is_none_or(|valid| valid.is_valid(row)).then(|| {
            let mut bytes = Vec::new();
            encoder.encode(row, &mut bytes);
            String::from_utf8_lossy(&bytes).into_owned()
        })
    };
    Ok(Arc::new((0..values.len()).map(text).collect::<StringArray>()))
}

/// A map is an object whatever its keys are, and a union is the value that it holds.
#[derive(Debug)]
struct MapsAndUnions;

impl EncoderFactory for MapsAndUnions {
    fn make_default_encoder<'a>(
        &self,
        field: &'a FieldRef,
        array: &'a dyn Array,
        options: &'a EncoderOptions,
    ) -> Result<Option<NullableEncoder<'a>>> {
        let encoder: Box<dyn Encoder + 'a> = match array.data_type() {
            DataType::Map(..) => {
                let map = array.as_map();
                let keys = ArrayFormatter::try_new(map.keys(), &FormatOptions::new())?;
                Box::new(MapEncoder { map, keys, values: make_encoder(field, map.values(), options)? })
            }
            DataType::Union(members, _) => {
                let union = array.as_union();
                let encoder = |(id, member)| Ok((id, make_encoder(member, union.child(id), options)?));
                Box::new(UnionEncoder { union, members: members.iter().map(encoder).collect::<Result<_>>()? })
            }
            _ => return Ok(None),
        };
        Ok(Some(NullableEncoder::new(encoder, array.logical_nulls())))
    }
}

struct MapEncoder<'a> {
    map: &'a MapArray,
    keys: ArrayFormatter<'a>,
    values: NullableEncoder<'a>,
}

impl Encoder for MapEncoder<'_> {
    fn encode(&mut self, row: usize, out: &mut Vec<u8>) {
        let (start, end) = (self.map.offsets()[row] as usize, self.map.offsets()[row + 1] as usize);
        out.push(b'{');
        for entry in start..end {
            let key = serde_json::Value::from(self.keys.value(entry).to_string());
            out.extend(format!("{}{key}:", if entry > start { "," } else { "" }).bytes());
            encode_or_null(&mut self.values, entry, out);
        }
        out.push(b'}');
    }
}

struct UnionEncoder<'a> {
    union: &'a UnionArray,
    members: Vec<(i8, NullableEncoder<'a>)>,
}

impl Encoder for UnionEncoder<'_> {
    fn encode(&mut self, row: usize, out: &mut Vec<u8>) {
        match self.members.iter_mut().find(|(id, _)| *id == self.union.type_id(row)) {
            Some((_, member)) => encode_or_null(member, self.union.value_offset(row), out),
            None => out.extend(b"null"),
        }
    }
}

fn encode_or_null(encoder: &mut NullableEncoder, row: usize, out: &mut Vec<u8>) {
    if encoder.is_null(row) { out.extend(b"null") } else { encoder.encode(row, out) }
}
