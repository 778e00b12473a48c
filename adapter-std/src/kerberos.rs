//! Kerberos through the system's GSS-API: MIT's, Heimdal's or Apple's.
//!
//! ```no_run
//! use tercet::Address;
//! use tercet::client::Config;
//! use tercet::sasl::Credentials;
//! use tercet::sasl::kerberos::Ticket;
//! use tercet_std::kerberos::System;
//!
//! let ticket = Credentials::kerberos(Ticket::new(System));
//! let config = Config::from_credentials("ada@example.org".parse::<Address>()?, ticket);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use libgssapi::context::{ClientCtx, CtxFlags, SecurityContext, ServerCtx};
use libgssapi::credential::{Cred, CredUsage};
use libgssapi::error::{Error, MajorFlags};
use libgssapi::name::Name;
use libgssapi::oid::{self, Oid, OidSet};
use tercet::sasl::kerberos::{Context, Failure, Library, Mechanism, Service};

/// The system's library. It finds a client's ticket where `kinit` has put it, and a server's keys
/// in the keytab that `KRB5_KTNAME` or `krb5.conf` names.
#[derive(Clone, Copy, Debug, Default)]
pub struct System;

impl Library for System {
    fn initiate(
        &self,
        mechanism: Mechanism,
        service: &Service,
    ) -> Result<Box<dyn Context>, Failure> {
        // SPNEGO would hide why there is no ticket.
        match credentials(CredUsage::Initiate, oid::GSS_MECH_KRB5).and_then(|it| it.lifetime()) {
            Ok(left) if !left.is_zero() => {}
            Err(error) if explain(&error, "") != Failure::Expired => return Err(Failure::NoTicket),
            _ => return Err(Failure::Expired),
        }
        let (host, other) = (service.host(), |error| explain(&error, ""));
        let (shown, name) = match service.domain() {
            // With an empty realm, the KDC finds the right one.
            Some(domain) => {
                let principal = format!("xmpp/{host}/{domain}");
                let name = Name::new(
                    format!("{principal}@").as_bytes(),
                    Some(oid::GSS_NT_KRB5_PRINCIPAL),
                );
                (principal, name)
            }
            None => {
                let name = Name::new(
                    format!("xmpp@{host}").as_bytes(),
                    Some(oid::GSS_NT_HOSTBASED_SERVICE),
                );
                (format!("xmpp/{host}"), name)
            }
        };
        // With SPNEGO, asking for integrity is asking for a security layer.
        let flags = match mechanism {
            Mechanism::Spnego => CtxFlags::GSS_C_MUTUAL_FLAG,
            _ => CtxFlags::GSS_C_MUTUAL_FLAG | CtxFlags::GSS_C_INTEG_FLAG,
        };
        let context = ClientCtx::new(None, name.map_err(other)?, flags, Some(oid_of(mechanism)));
        let step = |context: &mut ClientCtx, token: Option<&[u8]>| context.step(token, None);
        Ok(Box::new(Side {
            context,
            step,
            service: shown,
        }))
    }

    fn accept(&self, mechanism: Mechanism) -> Result<Box<dyn Context>, Failure> {
        let keys =
            credentials(CredUsage::Accept, oid_of(mechanism)).map_err(|_| Failure::WrongKeytab)?;
        Ok(Box::new(Side {
            context: ServerCtx::new(Some(keys)),
            step: |context, token| context.step(token.unwrap_or_default(), None),
            service: String::new(),
        }))
    }
}

struct Side<C> {
    context: C,
    step: Step<C>,
    service: String,
}

type Step<C> = fn(&mut C, Option<&[u8]>) -> Result<Option<libgssapi::util::Buf>, Error>;

impl<C: SecurityContext + Send> Context for Side<C> {
    fn step(&mut self, token: Option<&[u8]>) -> Result<Option<Vec<u8>>, Failure> {
        let token =
            (self.step)(&mut self.context, token).map_err(|it| explain(&it, &self.service))?;
        // SPNEGO may have other mechanisms installed, such as NTLM.
        if self.is_complete()
            && !self
                .context
                .mechanism()
                .is_ok_and(|it| it == oid::GSS_MECH_KRB5 || it == WINDOWS_KRB5)
        {
            return Err(Failure::Other("another mechanism was negotiated".into()));
        }
        Ok(token.map(|it| it.to_vec()))
    }

    fn is_complete(&self) -> bool {
        self.context.is_complete()
    }

    fn wrap(&mut self, message: &[u8]) -> Result<Vec<u8>, Failure> {
        Ok(self
            .context
            .wrap(false, message)
            .map_err(|it| explain(&it, ""))?
            .to_vec())
    }

    fn unwrap(&mut self, token: &[u8]) -> Result<Vec<u8>, Failure> {
        Ok(self
            .context
            .unwrap(token)
            .map_err(|it| explain(&it, ""))?
            .to_vec())
    }

    fn principals(&self) -> Result<(String, String), Failure> {
        let text = |name: Result<Name, Error>| {
            let bytes = name
                .and_then(|it| it.display_name())
                .map_err(|it| explain(&it, ""))?;
            String::from_utf8(bytes.to_vec())
                .map_err(|_| Failure::Other("a principal is not UTF-8".into()))
        };
        Ok((
            text(self.context.source_name())?,
            text(self.context.target_name())?,
        ))
    }
}

fn credentials(usage: CredUsage, mechanism: Oid<'static>) -> Result<Cred, Error> {
    Cred::acquire(None, None, usage, Some(&OidSet::singleton(mechanism)?))
}

fn oid_of(mechanism: Mechanism) -> Oid<'static> {
    match mechanism {
        Mechanism::Spnego => oid::GSS_MECH_SPNEGO,
        _ => oid::GSS_MECH_KRB5,
    }
}

/// The minor codes are Kerberos's own, which all libraries share.
fn explain(error: &Error, service: &str) -> Failure {
    match error.minor.wrapping_sub(FIRST_CODE) {
        _ if error.major.bits() == MajorFlags::GSS_S_CREDENTIALS_EXPIRED.bits() => Failure::Expired,
        TICKET_EXPIRED => Failure::Expired,
        UNKNOWN_SERVICE => Failure::UnknownService(service.into()),
        code if NO_KDC.contains(&code) => Failure::Unreachable,
        code if NO_KEY.contains(&code) && service.is_empty() => Failure::WrongKeytab,
        _ => Failure::Other(error.to_string()),
    }
}

const WINDOWS_KRB5: Oid<'static> = Oid::from_slice(b"\x2a\x86\x48\x82\xf7\x12\x01\x02\x02");
const FIRST_CODE: u32 = 0x96c7_3a00;
const UNKNOWN_SERVICE: u32 = 7;
const TICKET_EXPIRED: u32 = 32;
/// Unreachable, and not to be resolved.
const NO_KDC: [u32; 2] = [156, 220];
/// Bad integrity, not for us, modified, wrong key version, no key, wrong principal, and two from keytabs.
const NO_KEY: [u32; 8] = [31, 35, 41, 44, 45, 144, 181, 230];
