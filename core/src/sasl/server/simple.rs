//! The mechanisms in which the client says everything in one message.

use super::syntax::{Gs2, attempt, canonical_name, non_empty, utf8};
use super::{Answer, Context, Exchange, Mechanism, Query, Step, Success};
use crate::Rng;
use crate::sasl::Condition::{self, MalformedRequest, NotAuthorized};
use crate::sasl::{Anonymous, External, OAuthBearer, Offer, Plain, XOAuth2};

impl Mechanism for Plain {
    fn name(&self) -> &str {
        "PLAIN"
    }

    fn reveals_secret(&self) -> bool {
        true
    }

    fn start(&self, _: &Context<'_>, _: &Offer, _: &mut Rng) -> Box<dyn Exchange> {
        Box::new(OneCheck::new(|data| {
            let (authzid, username, password) = read_plain(data)?;
            Ok((authzid, Query::password(username, password)?))
        }))
    }
}

impl Mechanism for XOAuth2 {
    fn name(&self) -> &str {
        "X-OAUTH2"
    }

    fn reveals_secret(&self) -> bool {
        true
    }

    fn start(&self, _: &Context<'_>, _: &Offer, _: &mut Rng) -> Box<dyn Exchange> {
        Box::new(OneCheck::new(|data| {
            let (authzid, username, token) = read_plain(data)?;
            Ok((authzid, Query::oauth_token(Some(username), token)?))
        }))
    }
}

impl Mechanism for OAuthBearer {
    fn name(&self) -> &str {
        "OAUTHBEARER"
    }

    fn reveals_secret(&self) -> bool {
        true
    }

    fn start(&self, _: &Context<'_>, _: &Offer, _: &mut Rng) -> Box<dyn Exchange> {
        Box::new(Bearer {
            check: OneCheck::new(read_bearer),
            refused: false,
        })
    }
}

impl Mechanism for External {
    fn name(&self) -> &str {
        "EXTERNAL"
    }

    fn is_usable(&self, context: &Context<'_>) -> bool {
        context.has_client_certificate()
    }

    fn reveals_secret(&self) -> bool {
        false
    }

    fn start(&self, _: &Context<'_>, _: &Offer, _: &mut Rng) -> Box<dyn Exchange> {
        Box::new(OneCheck::new(|data| {
            let authzid = non_empty(utf8(data)?);
            Ok((authzid.clone(), Query::Certificate { authzid }))
        }))
    }
}

impl Mechanism for Anonymous {
    fn name(&self) -> &str {
        "ANONYMOUS"
    }

    fn reveals_secret(&self) -> bool {
        false
    }

    fn start(&self, _: &Context<'_>, _: &Offer, _: &mut Rng) -> Box<dyn Exchange> {
        Box::new(Welcome)
    }
}

/// Turns the message into the authzid and the question for the store.
type Reader = fn(&[u8]) -> Result<(Option<String>, Query), Condition>;

struct OneCheck {
    read: Reader,
    authzid: Option<String>,
    /// Whom the token must belong to.
    owner: Option<String>,
}

impl OneCheck {
    fn new(read: Reader) -> Self {
        Self {
            read,
            authzid: None,
            owner: None,
        }
    }
}

impl Exchange for OneCheck {
    fn respond(&mut self, data: &[u8]) -> Step {
        attempt(|| {
            let (authzid, query) = (self.read)(data)?;
            self.authzid = authzid;
            if let Query::OAuthToken { username, .. } = &query {
                self.owner.clone_from(username);
            }
            Ok(Step::Ask(query))
        })
    }

    fn resume(&mut self, answer: Answer) -> Step {
        let Answer::Valid(username) = answer else {
            return answer.into_failure();
        };
        attempt(|| {
            let username = canonical_name(&username)?;
            if self.owner.as_ref().is_some_and(|owner| *owner != username) {
                return Err(NotAuthorized);
            }
            Ok(Step::Success(
                Success::new(username).with_authzid(self.authzid.take()),
            ))
        })
    }
}

fn read_plain(data: &[u8]) -> Result<(Option<String>, &str, &str), Condition> {
    let mut fields = utf8(data)?.split('\0');
    let [Some(authzid), Some(username), Some(secret), None] = [(); 4].map(|()| fields.next())
    else {
        return Err(MalformedRequest);
    };
    Ok((non_empty(authzid), username, secret))
}

fn read_bearer(data: &[u8]) -> Result<(Option<String>, Query), Condition> {
    let Gs2 {
        flag: "n" | "y",
        authzid,
        rest,
        ..
    } = Gs2::parse(data)?
    else {
        return Err(MalformedRequest);
    };
    let pairs = rest
        .strip_prefix('\x01')
        .and_then(|rest| rest.strip_suffix("\x01\x01"));
    let auth = pairs.and_then(|pairs| {
        pairs
            .split('\x01')
            .find_map(|pair| pair.strip_prefix("auth="))
    });
    match auth.ok_or(MalformedRequest)?.trim_ascii().split_once(' ') {
        Some((scheme, token)) if scheme.eq_ignore_ascii_case("Bearer") => {
            Ok((authzid, Query::oauth_token(None, token.trim_ascii())?))
        }
        _ => Err(NotAuthorized),
    }
}

/// RFC 7628 has a refusal sent as a challenge, and the failure only after the client's reply.
struct Bearer {
    check: OneCheck,
    refused: bool,
}

impl Bearer {
    fn defer_refusal(&mut self, step: Step) -> Step {
        self.refused = step == NotAuthorized.into();
        if self.refused {
            return Step::Challenge(br#"{"status":"invalid_token"}"#.to_vec());
        }
        step
    }
}

impl Exchange for Bearer {
    fn respond(&mut self, data: &[u8]) -> Step {
        if self.refused {
            return NotAuthorized.into();
        }
        let step = self.check.respond(data);
        self.defer_refusal(step)
    }

    fn resume(&mut self, answer: Answer) -> Step {
        let step = self.check.resume(answer);
        self.defer_refusal(step)
    }
}

/// ANONYMOUS. Trace data is ignored, so there is no need to ask for any (XEP-0175).
struct Welcome;

impl Exchange for Welcome {
    fn open(&mut self) -> Step {
        Step::Success(Success::anonymous())
    }

    fn respond(&mut self, _: &[u8]) -> Step {
        self.open()
    }

    fn resume(&mut self, answer: Answer) -> Step {
        answer.into_failure()
    }
}
