//! A Kerberos library that only pretends: a token is the client's principal.

use tercet::sasl::kerberos::{Context, Failure, Library, Mechanism, Service};

#[derive(Clone, Default)]
pub(super) struct Pretence {
    principal: String,
    steps: u8,
}

impl Pretence {
    pub(super) fn ticket_of(principal: String) -> Self {
        Self {
            principal,
            steps: 0,
        }
    }
}

impl Library for Pretence {
    fn initiate(&self, _: Mechanism, service: &Service) -> Result<Box<dyn Context>, Failure> {
        match service.domain() {
            Some(_) => Err(Failure::UnknownService(service.host().into())),
            None => Ok(Box::new(self.clone())),
        }
    }

    fn accept(&self, _: Mechanism) -> Result<Box<dyn Context>, Failure> {
        Ok(Box::new(Self {
            steps: 1,
            ..self.clone()
        }))
    }
}

impl Context for Pretence {
    fn step(&mut self, token: Option<&[u8]>) -> Result<Option<Vec<u8>>, Failure> {
        let is_last = self.steps == 1 && !self.principal.is_empty();
        self.steps = self.steps.saturating_add(1);
        if let Some(token) = token {
            self.principal = String::from_utf8_lossy(token).into();
        }
        Ok((!is_last).then(|| self.principal.clone().into()))
    }

    fn is_complete(&self) -> bool {
        self.steps == 2
    }

    fn wrap(&mut self, message: &[u8]) -> Result<Vec<u8>, Failure> {
        Ok(message.into())
    }

    fn unwrap(&mut self, token: &[u8]) -> Result<Vec<u8>, Failure> {
        Ok(token.into())
    }

    fn principals(&self) -> Result<(String, String), Failure> {
        Ok((self.principal.clone(), "xmpp/a.test@HOME".into()))
    }
}
