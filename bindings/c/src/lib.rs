//! The functions of `include/tercet.h`, which says what each does.
//!
//! # Safety
//!
//! Each pointer is null, or is as that header says: from us and not yet freed, or text that ends in a
//! zero, or an array of the given length. Nothing else is assumed.

#![allow(clippy::missing_safety_doc)]

mod arguments;
mod client;
mod errors;
#[cfg(test)]
#[path = "../fuzz/replay.rs"]
mod replay;
mod values;
