use std::fmt;

/// What ties a login to one TLS connection (RFC 5056), as read from the TLS stack.
///
/// The default holds nothing, which suits a link without TLS or one that a proxy ends.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct ChannelBindings {
    exporter: Vec<u8>,
    end_point: Vec<u8>,
}

impl ChannelBindings {
    /// Adds `tls-exporter` (RFC 9266): 32 bytes exported with the label
    /// `EXPORTER-Channel-Binding` and an empty context. Give it under TLS 1.3 only.
    #[must_use]
    pub fn with_tls_exporter(mut self, bytes: impl Into<Vec<u8>>) -> Self {
        self.exporter = bytes.into();
        self
    }

    /// Adds `tls-server-end-point` (RFC 5929): the hash of the server's certificate.
    #[must_use]
    pub fn with_tls_server_end_point(mut self, bytes: impl Into<Vec<u8>>) -> Self {
        self.end_point = bytes.into();
        self
    }

    /// Whether there is nothing to bind to.
    pub fn is_empty(&self) -> bool {
        self.types().next().is_none()
    }

    /// Returns the bytes of one type. Empty bytes would bind nothing, so they count as absent.
    pub fn data(&self, kind: BindingType) -> Option<&[u8]> {
        let bytes = match kind {
            BindingType::TlsExporter => &self.exporter,
            BindingType::TlsServerEndPoint => &self.end_point,
        };
        (!bytes.is_empty()).then_some(bytes)
    }

    /// Returns the types that are present, strongest first.
    pub fn types(&self) -> impl Iterator<Item = BindingType> + '_ {
        BindingType::ALL
            .into_iter()
            .filter(|kind| self.data(*kind).is_some())
    }
}

impl fmt::Debug for ChannelBindings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.types()).finish()
    }
}

keywords! {
    /// A kind of channel binding.
    ///
    /// `tls-unique` is left out on purpose: TLS 1.3 lacks it, and under TLS 1.2 two connections
    /// can be made to share its value.
    pub enum BindingType {
        /// Binds to this very connection.
        TlsExporter = "tls-exporter",
        /// Binds to the server's certificate.
        TlsServerEndPoint = "tls-server-end-point",
    }
}

impl BindingType {
    const ALL: [Self; 2] = [Self::TlsExporter, Self::TlsServerEndPoint];
}

keywords! {
    /// Whether a client binds its login to the TLS connection, which exposes someone on the path
    /// who has a valid certificate.
    #[derive(Default)]
    pub enum BindingMode {
        /// Binds where the server can, and insists on it if the account has been [`BoundBefore`].
        #[default]
        Auto = "auto",
        /// Never logs in without binding.
        Require = "require",
        /// Never binds.
        Off = "off",
    }
}

keywords! {
    /// Whether an account's login has ever been bound. It is no secret: keep its text for the next
    /// process, so that nobody on the path can talk that one out of binding.
    #[derive(Default)]
    pub enum BoundBefore {
        /// Not as far as is known.
        #[default]
        Never = "never",
        /// Over STARTTLS or direct TLS. Every later login has to be bound, except at a WebSocket or
        /// BOSH URL that the application gives, where a web server often ends TLS.
        OverTcp = "tcp",
        /// Over WebSocket or BOSH. Every later login has to be bound.
        OverWeb = "web",
    }
}

impl BoundBefore {
    /// Whichever of the two demands more.
    pub(crate) fn or(self, other: Self) -> Self {
        match (self, other) {
            (Self::Never, _) | (_, Self::OverWeb) => other,
            _ => self,
        }
    }
}
