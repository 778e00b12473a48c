//! Stored conversations.

mod storage;
