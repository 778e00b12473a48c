use std::ffi::{CStr, c_char, c_int, c_void};
use std::slice;

use tercet_facade::{Error, Value};

use crate::errors::present;

#[repr(C)]
pub(crate) struct Argument {
    kind: c_int,
    number: i64,
    data: *const c_void,
}

impl Argument {
    pub(crate) unsafe fn read(&self) -> Result<Value, Error> {
        let Self { kind, number, data } = *self;
        Ok(match kind {
            FLAG | NUMBER if number == -1 => Value::Nothing,
            FLAG => Value::Flag(number != 0),
            NUMBER => Value::Number(number),
            BYTES if number == 0 => Value::Bytes(Vec::new()),
            TEXT | BYTES | TEXTS if data.is_null() => Value::Nothing,
            TEXT => Value::Text(unsafe { text(data.cast(), "an argument") }?.into()),
            BYTES if let Ok(size @ 1..) = isize::try_from(number) => Value::Bytes(
                unsafe { slice::from_raw_parts(data.cast(), size.cast_unsigned()) }.into(),
            ),
            TEXTS => {
                let pointers =
                    (0..).map(|index| unsafe { *data.cast::<*const c_char>().add(index) });
                let texts = pointers
                    .take_while(|it| !it.is_null())
                    .map(|it| unsafe { text(it, "a list") });
                Value::List(
                    texts
                        .map(|it| Ok(Value::Text(it?.into())))
                        .collect::<Result<_, Error>>()?,
                )
            }
            _ => {
                return Err(Error::invalid(
                    "an argument has no known kind, or an impossible size",
                ));
            }
        })
    }

    pub(crate) unsafe fn read_all(
        arguments: *const Self,
        count: usize,
    ) -> Result<Vec<Value>, Error> {
        present(
            (count == 0 || !arguments.is_null()).then_some(()),
            "arguments",
        )?;
        let mut values = Vec::with_capacity(count.min(8));
        for index in 0..count {
            values.push(unsafe { (*arguments.add(index)).read() }?);
        }
        Ok(values)
    }
}

pub(crate) unsafe fn text<'a>(pointer: *const c_char, name: &str) -> Result<&'a str, Error> {
    present((!pointer.is_null()).then_some(()), name)?;
    let text = simdutf8::basic::from_utf8(unsafe { CStr::from_ptr(pointer) }.to_bytes());
    text.map_err(|_| Error::invalid(format_args!("{name}: it is not UTF-8")))
}

const FLAG: c_int = 0;
const NUMBER: c_int = 1;
const TEXT: c_int = 2;
const BYTES: c_int = 3;
const TEXTS: c_int = 4;
