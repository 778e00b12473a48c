use std::pin::Pin;

use tokio::io::{AsyncRead, AsyncWrite};

/// Any connection: TCP, a Unix socket, a proxy's tunnel, a pipe in memory.
pub trait Socket: AsyncRead + AsyncWrite + Send + 'static {}

impl<S: AsyncRead + AsyncWrite + Send + 'static> Socket for S {}

pub(crate) type AnySocket = Pin<Box<dyn Socket>>;
