//! What `include/tercet.h` declares, so that the check calls the symbols as C does.

use std::ffi::{c_char, c_int, c_void};

pub(super) type Handle = *mut c_void;
type Text = *const c_char;

#[repr(C)]
#[derive(Clone, Copy)]
pub(super) struct Argument {
    pub(super) kind: c_int,
    pub(super) number: i64,
    pub(super) data: *const c_void,
}

pub(super) const OK: c_int = 0;
pub(super) const PENDING: c_int = 1;

pub(super) const FLAG: c_int = 0;
pub(super) const NUMBER: c_int = 1;
pub(super) const TEXT: c_int = 2;
pub(super) const BYTES: c_int = 3;
pub(super) const TEXTS: c_int = 4;

unsafe extern "C" {
    pub(super) fn tercet_options_new(jid: Text, password: Text, made: *mut Handle) -> c_int;
    pub(super) fn tercet_options_set(options: Handle, name: Text, value: Argument) -> c_int;
    pub(super) fn tercet_options_free(options: Handle);
    pub(super) fn tercet_engine_new(options: Handle, made: *mut Handle, login: *mut u64) -> c_int;
    pub(super) fn tercet_close(client: Handle) -> c_int;
    pub(super) fn tercet_client_free(client: Handle);
    pub(super) fn tercet_next_event(client: Handle, wait: c_int, event: *mut Handle) -> c_int;
    pub(super) fn tercet_wait(client: Handle, call: u64, wait: c_int, result: *mut Handle)
    -> c_int;
    pub(super) fn tercet_run(
        client: Handle,
        command: Text,
        arguments: *const Argument,
        count: usize,
        result: *mut Handle,
    ) -> c_int;
    pub(super) fn tercet_start(
        client: Handle,
        command: Text,
        arguments: *const Argument,
        count: usize,
        started: *mut u64,
    ) -> c_int;
    pub(super) fn tercet_error_message() -> Text;
    pub(super) fn tercet_error_condition() -> Text;
    pub(super) fn tercet_value_free(value: Handle);
    pub(super) fn tercet_value_text(value: Handle) -> Text;
    pub(super) fn tercet_value_number(value: Handle) -> i64;
    pub(super) fn tercet_value_bytes(value: Handle, size: *mut usize) -> *const u8;
    pub(super) fn tercet_value_count(value: Handle) -> usize;
    pub(super) fn tercet_value_item(value: Handle, index: usize) -> Handle;
    pub(super) fn tercet_value_field(value: Handle, name: Text) -> Handle;
    pub(super) fn tercet_value_is(value: Handle, name: Text) -> bool;
}
