//! Kerberos, which is a Cargo feature because it links a library of the system.

use anyhow::Result;
use tercet::sasl::Credentials;
use tercet::sasl::kerberos::{Acceptor, Ticket};

pub(crate) fn credentials() -> Result<Credentials> {
    Ok(Credentials::kerberos(library()?.0))
}

pub(crate) fn acceptor() -> Result<Acceptor> {
    Ok(library()?.1)
}

fn library() -> Result<(Ticket, Acceptor)> {
    #[cfg(feature = "kerberos")]
    {
        use tercet_tokio::kerberos::System;
        Ok((Ticket::new(System), Acceptor::new(System)))
    }
    #[cfg(not(feature = "kerberos"))]
    anyhow::bail!("this tercet was built without Kerberos: build it with `--features kerberos`")
}
