use std::cell::RefCell;
use std::ffi::{CString, c_char, c_int};
use std::ptr::null;

use tercet_facade::Error;

#[derive(Default)]
struct Failure {
    message: CString,
    condition: Option<CString>,
    is_transient: bool,
}

thread_local! {
    static LAST: RefCell<Failure> = RefCell::default();
}

pub(crate) const OK: c_int = 0;
pub(crate) const PENDING: c_int = 1;

/// Makes a status of an error or a panic.
pub(crate) fn guard(call: impl FnOnce() -> Result<c_int, Error>) -> c_int {
    tercet_facade::guard(call).unwrap_or_else(|error| {
        let text = |it: &str| CString::new(it.replace('\0', "\\0")).unwrap_or_default();
        let (message, condition) = (text(&error.message), error.condition.map(text));
        // A thread that is ending has nowhere to keep it.
        let _ = LAST.try_with(|it| {
            it.replace(Failure {
                message,
                condition,
                is_transient: error.is_transient,
            })
        });
        error.kind as c_int
    })
}

pub(crate) fn present<T>(pointer: Option<T>, name: &str) -> Result<T, Error> {
    pointer.ok_or_else(|| Error::invalid(format_args!("{name}: it is a null pointer")))
}

#[unsafe(no_mangle)]
extern "C" fn tercet_error_message() -> *const c_char {
    LAST.try_with(|it| it.borrow().message.as_ptr())
        .unwrap_or(c"".as_ptr())
}

#[unsafe(no_mangle)]
extern "C" fn tercet_error_condition() -> *const c_char {
    let condition = LAST.try_with(|it| Some(it.borrow().condition.as_ref()?.as_ptr()));
    condition.ok().flatten().unwrap_or(null())
}

#[unsafe(no_mangle)]
extern "C" fn tercet_error_is_transient() -> bool {
    LAST.try_with(|it| it.borrow().is_transient) == Ok(true)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// No input is known to cause one, so C cannot test this.
    #[test]
    fn a_panic_is_a_status_with_a_message() {
        let status = guard(|| panic!("on purpose"));
        assert_eq!(status, tercet_facade::ErrorKind::Other as c_int);
        let message = unsafe { std::ffi::CStr::from_ptr(tercet_error_message()) };
        assert!(message.to_str().unwrap().contains("a fault inside Tercet"));
    }
}
