//! The values of an Arrow array, as cells.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::{
    Decimal32Type, Decimal64Type, Decimal128Type, Float16Type, Float32Type, Float64Type, Int8Type,
    Int16Type, Int32Type, Int64Type, UInt8Type, UInt16Type, UInt32Type, UInt64Type,
};
use arrow_array::{Array, ArrowPrimitiveType};
use arrow_schema::{DataType, Field, Fields};
use bytemuck::{Pod, cast_slice, cast_slice_mut};
use serde_json::Value;

use crate::input::error::bad_file;
use crate::input::table::numbers::{Element, Number, Numbers};
use crate::input::table::{Cell, Column, Spelling, quote};
use crate::rows::MAX_DIM;
use crate::support::Result;

pub(super) fn column(field: &Field) -> Column {
    let mut column = Column::named(field.name());
    if field.extension_type_name() == Some("arrow.uuid") {
        column.spelling = Spelling::Uuid;
    }
    let mut data_type = field.data_type();
    if let DataType::Dictionary(_, values) = data_type {
        data_type = values;
    }
    column.integer_bits = data_type
        .primitive_width()
        .filter(|_| data_type.is_integer())
        .map(|bytes| bytes * 8);
    if let DataType::List(item)
    | DataType::LargeList(item)
    | DataType::ListView(item)
    | DataType::LargeListView(item)
    | DataType::FixedSizeList(item, _) = data_type
    {
        column.booleans = *item.data_type() == DataType::Boolean;
        column.narrow_items = item.data_type().is_integer()
            && matches!(item.data_type().primitive_width(), Some(2 | 4));
    }
    column
}

/// For a `fixed_shape_tensor` that is stored with its axes permuted, the place in storage of each
/// of its values, taken with the last axis varying fastest.
pub(super) fn tensor_order(field: &Field) -> Result<Option<Vec<usize>>> {
    let (Some("arrow.fixed_shape_tensor"), Some(text), &DataType::FixedSizeList(_, len)) = (
        field.extension_type_name(),
        field.extension_type_metadata(),
        field.data_type(),
    ) else {
        return Ok(None);
    };
    let about: Value = serde_json::from_str(text).unwrap_or_default();
    let numbers = |key: &str| -> Option<Vec<usize>> {
        about[key]
            .as_array()?
            .iter()
            .map(|n| n.as_u64()?.try_into().ok())
            .collect()
    };
    let (Some(shape), Some(permutation)) = (numbers("shape"), numbers("permutation")) else {
        return Ok(None);
    };
    if permutation.is_sorted() || !(1..=MAX_DIM).contains(&(len as usize)) {
        return Ok(None);
    }
    let mut axes = permutation.clone();
    axes.sort_unstable();
    let count = shape
        .iter()
        .try_fold(1_usize, |count, &extent| count.checked_mul(extent));
    if !axes.into_iter().eq(0..shape.len()) || count != Some(len as usize) {
        return Err(bad_file!(
            "column {}: found {}, expected the axes of a tensor of {len} values",
            quote(field.name()),
            quote(text)
        ));
    }
    // Axis i of the tensor is axis permutation[i] of what is stored.
    let mut order = vec![0];
    for axis in permutation {
        let stride: usize = shape[axis + 1..].iter().product();
        let along = |start: usize| (0..shape[axis]).map(move |step| start + step * stride);
        order = order.into_iter().flat_map(along).collect();
    }
    Ok(Some(order))
}

fn is_number(data_type: &DataType) -> bool {
    data_type.is_integer() || data_type.is_floating() || *data_type == DataType::Boolean
}

/// Whether a struct is a vector of Spark ML.
fn is_spark_vector(fields: &Fields) -> bool {
    fields
        .iter()
        .map(|field| field.name())
        .eq(["type", "size", "indices", "values"])
        && *fields[0].data_type() == DataType::Int8
        && is_usable(fields[3].data_type())
}

pub(super) fn is_usable(data_type: &DataType) -> bool {
    use DataType::*;
    match data_type {
        Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView => true,
        Decimal32(_, 0) | Decimal64(_, 0) | Decimal128(_, 0) => true,
        FixedSizeBinary(len) => *len > 0,
        FixedSizeList(item, len) => *len > 0 && is_number(item.data_type()),
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) => {
            is_number(item.data_type())
        }
        Dictionary(_, values) => is_usable(values),
        Struct(fields) => is_spark_vector(fields),
        _ => is_number(data_type),
    }
}

/// Numbers in a type that [`Numbers`] has, copied only if the array's own is not one.
enum Buffer<'a> {
    Borrowed(Numbers<'a>),
    Bools(Vec<u8>),
    Widened(Vec<i64>),
    /// Numbers of any type, in words so that they are aligned.
    Reordered(Element, Vec<u64>),
}

impl<'a> Buffer<'a> {
    /// The items in `range` of an array of numbers.
    fn new(array: &'a dyn Array, range: Range<usize>) -> Option<Self> {
        fn of<T: ArrowPrimitiveType>(array: &dyn Array, range: Range<usize>) -> &[T::Native] {
            &array.as_primitive::<T>().values()[range]
        }
        fn widen<T: Copy + Into<i64>>(values: &[T]) -> Buffer<'static> {
            Buffer::Widened(values.iter().map(|&value| value.into()).collect())
        }
        Some(match array.data_type() {
            DataType::Boolean => Self::Bools(
                range
                    .map(|at| array.as_boolean().value(at).into())
                    .collect(),
            ),
            DataType::UInt8 => Self::Borrowed(Numbers::U8(of::<UInt8Type>(array, range))),
            DataType::Int8 => Self::Borrowed(Numbers::I8(of::<Int8Type>(array, range))),
            DataType::UInt16 => widen(of::<UInt16Type>(array, range)),
            DataType::Int16 => widen(of::<Int16Type>(array, range)),
            DataType::UInt32 => widen(of::<UInt32Type>(array, range)),
            DataType::Int32 => widen(of::<Int32Type>(array, range)),
            DataType::UInt64 => Self::Borrowed(Numbers::U64(of::<UInt64Type>(array, range))),
            DataType::Int64 => Self::Borrowed(Numbers::I64(of::<Int64Type>(array, range))),
            DataType::Float16 => Self::Borrowed(Numbers::F16(of::<Float16Type>(array, range))),
            DataType::Float32 => Self::Borrowed(Numbers::F32(of::<Float32Type>(array, range))),
            DataType::Float64 => Self::Borrowed(Numbers::F64(of::<Float64Type>(array, range))),
            _ => return None,
        })
    }

    fn numbers(&self) -> Numbers<'_> {
        match self {
            Self::Borrowed(numbers) => *numbers,
            Self::Bools(values) => Numbers::U8(values),
            Self::Widened(values) => Numbers::I64(values),
            Self::Reordered(element, words) => match element {
                Element::U8 => Numbers::U8(cast_slice(words)),
                Element::I8 => Numbers::I8(cast_slice(words)),
                Element::I64 => Numbers::I64(cast_slice(words)),
                Element::U64 => Numbers::U64(words),
                Element::F16 => Numbers::F16(cast_slice(words)),
                Element::F32 => Numbers::F32(cast_slice(words)),
                Element::F64 => Numbers::F64(cast_slice(words)),
            },
        }
    }

    /// A copy in which each run of `order.len()` numbers is in that order.
    fn reordered(&self, order: &[usize]) -> Self {
        fn gather<T: Pod>(values: &[T], order: &[usize]) -> Vec<u64> {
            let mut words = vec![0; size_of_val(values).div_ceil(8)];
            let gathered = values
                .chunks_exact(order.len())
                .flat_map(|row| order.iter().map(|&at| row[at]));
            cast_slice_mut(&mut words)
                .iter_mut()
                .zip(gathered)
                .for_each(|(slot, value)| *slot = value);
            words
        }
        let words = match self.numbers() {
            Numbers::U8(values) => gather(values, order),
            Numbers::I8(values) => gather(values, order),
            Numbers::I64(values) => gather(values, order),
            Numbers::U64(values) => gather(values, order),
            Numbers::F16(values) => gather(values, order),
            Numbers::F32(values) => gather(values, order),
            Numbers::F64(values) => gather(values, order),
        };
        Self::Reordered(self.numbers().element(), words)
    }
}

pub(super) struct Cells<'a> {
    array: &'a dyn Array,
    form: Form<'a>,
}

enum Form<'a> {
    /// Strings, bytes or decimals, which are fetched from the array one by one.
    Plain,
    Numbers(Buffer<'a>),
    /// Where each list lies among `items`, and those items from `start` on.
    Lists {
        ranges: Vec<Range<usize>>,
        items: &'a dyn Array,
        start: usize,
        buffer: Buffer<'a>,
    },
    Dictionary(Vec<usize>, Box<Cells<'a>>),
    /// The type of each vector, which is 1 if it is dense, and its values.
    Spark(&'a [i8], Box<Cells<'a>>),
}

impl<'a> Cells<'a> {
    pub(super) fn new(array: &'a dyn Array) -> Self {
        let form = match array.as_any_dictionary_opt() {
            Some(dictionary) if dictionary.values().is_empty() => Form::Plain,
            Some(dictionary) => Form::Dictionary(
                dictionary.normalized_keys(),
                Box::new(Self::new(dictionary.values())),
            ),
            None => Buffer::new(array, 0..array.len())
                .map(Form::Numbers)
                .or_else(|| lists(array))
                .or_else(|| spark_vectors(array))
                .unwrap_or(Form::Plain),
        };
        Self { array, form }
    }

    /// With an order, which [`tensor_order`] gave for this column, each list is taken in that
    /// order.
    pub(super) fn reordered(mut self, order: Option<&[usize]>) -> Self {
        if let (Form::Lists { buffer, .. }, Some(order)) = (&mut self.form, order) {
            *buffer = buffer.reordered(order);
        }
        self
    }

    pub(super) fn get(&self, row: usize) -> Cell<'_> {
        let array = self.array;
        let whole = |value| Cell::Number(Number::Integer(value));
        match &self.form {
            _ if array.is_null(row) => Cell::Missing,
            Form::Numbers(buffer) => Cell::Number(buffer.numbers().get(row)),
            Form::Dictionary(keys, values) => values.get(keys[row]),
            Form::Spark(types, values) if types[row] == 1 => values.get(row),
            Form::Spark(..) => {
                Cell::Other("a sparse vector (Spark's vector_to_array makes it dense)")
            }
            Form::Lists {
                ranges,
                items,
                start,
                buffer,
            } => match ranges[row].clone() {
                range if items.null_count() > 0 && range.clone().any(|at| items.is_null(at)) => {
                    Cell::Other("a list with a null in it")
                }
                range => Cell::List(
                    buffer
                        .numbers()
                        .slice(range.start - start..range.end - start),
                ),
            },
            Form::Plain => match array.data_type() {
                DataType::Utf8 => Cell::text(array.as_string::<i32>().value(row).as_bytes()),
                DataType::LargeUtf8 => Cell::text(array.as_string::<i64>().value(row).as_bytes()),
                DataType::Utf8View => Cell::text(array.as_string_view().value(row).as_bytes()),
                DataType::Binary => Cell::Bytes(array.as_binary::<i32>().value(row)),
                DataType::LargeBinary => Cell::Bytes(array.as_binary::<i64>().value(row)),
                DataType::BinaryView => Cell::Bytes(array.as_binary_view().value(row)),
                DataType::FixedSizeBinary(_) => {
                    Cell::Bytes(array.as_fixed_size_binary().value(row))
                }
                DataType::Decimal32(..) => {
                    whole(array.as_primitive::<Decimal32Type>().value(row).into())
                }
                DataType::Decimal64(..) => {
                    whole(array.as_primitive::<Decimal64Type>().value(row).into())
                }
                DataType::Decimal128(..) => {
                    whole(array.as_primitive::<Decimal128Type>().value(row))
                }
                _ => Cell::Missing,
            },
        }
    }
}

fn spark_vectors(array: &dyn Array) -> Option<Form<'_>> {
    let [types, _, _, values] = array.as_struct_opt()?.columns() else {
        return None;
    };
    Some(Form::Spark(
        types.as_primitive_opt::<Int8Type>()?.values(),
        Box::new(Cells::new(values)),
    ))
}

fn lists(array: &dyn Array) -> Option<Form<'_>> {
    macro_rules! between_offsets {
        ($list:expr) => {
            (
                $list.values(),
                $list
                    .value_offsets()
                    .windows(2)
                    .map(|at| at[0] as usize..at[1] as usize)
                    .collect(),
            )
        };
    }
    macro_rules! from_offsets {
        ($list:expr) => {{
            let spans = $list.value_offsets().iter().zip($list.value_sizes());
            (
                $list.values(),
                spans
                    .map(|(&at, &len)| at as usize..at as usize + len as usize)
                    .collect(),
            )
        }};
    }
    let (items, ranges): (_, Vec<Range<usize>>) = match array.data_type() {
        DataType::List(_) => between_offsets!(array.as_list::<i32>()),
        DataType::LargeList(_) => between_offsets!(array.as_list::<i64>()),
        DataType::ListView(_) => from_offsets!(array.as_list_view::<i32>()),
        DataType::LargeListView(_) => from_offsets!(array.as_list_view::<i64>()),
        &DataType::FixedSizeList(_, len) => {
            let ranges = (0..array.len()).map(|row| row * len as usize..(row + 1) * len as usize);
            (array.as_fixed_size_list().values(), ranges.collect())
        }
        _ => return None,
    };
    let start = ranges.iter().map(|range| range.start).min()?;
    let buffer = Buffer::new(items, start..ranges.iter().map(|range| range.end).max()?)?;
    Some(Form::Lists {
        ranges,
        items,
        start,
        buffer,
    })
}
