use tercet::net::{Answer, LinkError, LinkErrorKind, Query};

use crate::Dns;

/// Answers an engine's DNS queries.
pub trait Resolver: Send + Sync + 'static {
    /// A name without records gives an empty answer, not an error.
    fn resolve(&self, query: Query) -> impl Future<Output = Result<Answer, LinkError>> + Send;
}

impl<F, A> Resolver for F
where
    F: Fn(Query) -> A + Send + Sync + 'static,
    A: Future<Output = Result<Answer, LinkError>> + Send,
{
    fn resolve(&self, query: Query) -> impl Future<Output = Result<Answer, LinkError>> + Send {
        self(query)
    }
}

/// On a blocking thread, like tokio's own lookups.
impl Resolver for Dns {
    async fn resolve(&self, query: Query) -> Result<Answer, LinkError> {
        let dns = self.clone();
        let lookup =
            tokio::task::spawn_blocking(move || tercet_std::Resolver::resolve(&dns, query));
        lookup
            .await
            .map_err(|error| LinkError::new(LinkErrorKind::Dns, error.to_string()))?
    }
}
