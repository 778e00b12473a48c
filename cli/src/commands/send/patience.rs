//! A timeout that does not run while the process is stopped, by Ctrl-Z or a frozen container.

use std::pin::pin;
use std::time::Duration;

use tokio::time::timeout;

/// Gives up on `work` after about `patience`.
///
/// It waits in steps, and a step counts for the same however late it ends.
pub(super) async fn within<T>(patience: Duration, work: impl Future<Output = T>) -> Option<T> {
    let mut work = pin!(work);
    for _ in 0..STEPS {
        if let Ok(output) = timeout(patience / STEPS, &mut work).await {
            return Some(output);
        }
    }
    None
}

const STEPS: u32 = 20;
