use std::sync::Arc;

use crate::dispatch;

/// Why the timeline could not do something.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The storage failed, and nothing was changed. A retry may help.
    #[error("the timeline's store failed: {0}")]
    Store(Arc<dyn std::error::Error + Send + Sync>),
    /// The engine or the server could not do its part.
    #[error(transparent)]
    Session(#[from] dispatch::Error),
}
