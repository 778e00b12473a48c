use std::ffi::{CStr, c_char};
use std::ptr::null;

use tercet_facade::Value;

/// Where C wants a value. It may be uninitialised, so it is only written.
pub(crate) struct Place(*mut *mut Value);

impl Place {
    /// Until there is a value, it holds a null pointer, which can be freed.
    pub(crate) unsafe fn new(pointer: *mut *mut Value) -> Option<Self> {
        (!pointer.is_null()).then(|| {
            unsafe { pointer.write(std::ptr::null_mut()) };
            Self(pointer)
        })
    }

    pub(crate) fn fill(self, mut value: Value) {
        if !matches!(value, Value::Nothing) {
            end_texts(&mut value);
            // `new` has written there already.
            unsafe { self.0.write(Box::into_raw(value.into())) };
        }
    }
}

fn end_texts(value: &mut Value) {
    match value {
        Value::Text(text) => text.push('\0'),
        Value::List(parts) | Value::Record(_, parts) => parts.iter_mut().for_each(end_texts),
        _ => {}
    }
}

unsafe fn bytes<'a>(name: *const c_char) -> Option<&'a [u8]> {
    (!name.is_null()).then(|| unsafe { CStr::from_ptr(name) }.to_bytes())
}

#[unsafe(no_mangle)]
extern "C" fn tercet_value_free(_value: Option<Box<Value>>) {}

#[unsafe(no_mangle)]
extern "C" fn tercet_value_text(value: Option<&Value>) -> *const c_char {
    match value {
        Some(Value::Text(text)) => text.as_ptr().cast(),
        _ => null(),
    }
}

#[unsafe(no_mangle)]
extern "C" fn tercet_value_number(value: Option<&Value>) -> i64 {
    match value {
        Some(&Value::Flag(flag)) => flag.into(),
        Some(&(Value::Number(number) | Value::Time(number))) => number,
        _ => -1,
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn tercet_value_bytes(value: Option<&Value>, size: *mut usize) -> *const u8 {
    let (bytes, length) = match value {
        Some(Value::Bytes(bytes)) => (bytes.as_ptr(), bytes.len()),
        _ => (null(), 0),
    };
    if !size.is_null() {
        unsafe { size.write(length) };
    }
    bytes
}

#[unsafe(no_mangle)]
extern "C" fn tercet_value_count(value: Option<&Value>) -> usize {
    items(value).len()
}

#[unsafe(no_mangle)]
extern "C" fn tercet_value_item(value: Option<&Value>, index: usize) -> Option<&Value> {
    items(value).get(index)
}

fn items(value: Option<&Value>) -> &[Value] {
    match value {
        Some(Value::List(items)) => items,
        _ => &[],
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn tercet_value_field(
    value: Option<&Value>,
    name: *const c_char,
) -> Option<&Value> {
    let Value::Record(record, fields) = value? else {
        return None;
    };
    let name = unsafe { bytes(name) }?;
    let index = (record.fields.iter()).position(|it| it.name.as_bytes() == name)?;
    fields.get(index).filter(|it| !matches!(it, Value::Nothing))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn tercet_value_is(value: Option<&Value>, name: *const c_char) -> bool {
    matches!(value, Some(Value::Record(record, _)) if unsafe { bytes(name) } == Some(record.name.as_bytes()))
}
