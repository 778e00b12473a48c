use tercet::{ConnectionError, Entity, Status};

/// How the first attempt to connect has ended, if it has.
pub fn first_outcome(engine: &impl Entity) -> Option<Result<(), ConnectionError>> {
    match engine.status() {
        Status::Online => Some(Ok(())),
        _ => engine.last_error().cloned().map(Err),
    }
}

#[doc(hidden)]
#[macro_export]
macro_rules! __connection_methods {
    () => {
        /// Like [`send`](Self::send), without waiting.
        ///
        /// # Errors
        ///
        /// Also [`SendError::Full`](tercet::dispatch::SendError::Full).
        pub fn try_send(
            &self,
            stanza: impl Into<tercet::Stanza>,
        ) -> Result<crate::Delivery, tercet::dispatch::SendError> {
            let stanza = stanza.into();
            let send = |engine: &mut E, now| engine.send(now, stanza).map(|it| it.__unhurried());
            let delivery = self.0.with(send)?;
            Ok(delivery.into())
        }

        /// Like [`run`](Self::run), without waiting: the ticket gives the result. Operations begin
        /// in the order in which they were started.
        pub fn start<O: tercet::dispatch::Operation>(
            &self,
            operation: O,
        ) -> crate::Ticket<Result<O::Output, O::Error>> {
            let ticket = self.0.with(|engine, now| engine.start(now, operation));
            ticket.into()
        }

        /// Drops the link as if it had broken, or stops waiting, and connects again at once. Call
        /// it when the machine's network has changed.
        pub fn reconnect(&self) {
            self.0.with(|engine, now| engine.reconnect(now));
        }

        /// Our address: the one that was bound or, before the first session, configured.
        pub fn address(&self) -> tercet::Address {
            self.0.inspect(|engine| engine.address().clone())
        }

        /// Where the connection stands.
        pub fn status(&self) -> tercet::Status {
            self.0.inspect(|engine| engine.status())
        }

        /// Reads the state of an extension, if it is installed. Do not use the connection in
        /// `read`.
        pub fn extension<X: tercet::dispatch::Extension, T>(
            &self,
            read: impl FnOnce(&X) -> T,
        ) -> Option<T> {
            self.0.inspect(|engine| engine.extension().map(read))
        }

        /// The way to every other method of the engine.
        pub fn driver(&self) -> &crate::Driver<E> {
            &self.0
        }
    };
}

/// The constructor of a handle on `$engine`.
#[doc(hidden)]
#[macro_export]
macro_rules! __spawn_method {
    ($(#[$doc:meta])* $engine:ty, $config:ty) => {
        $(#[$doc])*
        ///
        /// # Panics
        ///
        /// As [`Driver::spawn`](crate::Driver::spawn) does.
        pub fn spawn(config: $config, options: crate::Options) -> Self {
            let (now, date) = (crate::driver::now(), std::time::SystemTime::now());
            let environment = tercet::Environment::new(now, date, crate::random_seed());
            Self(crate::Driver::spawn(<$engine>::new(config, environment), options))
        }
    };
}

#[doc(hidden)]
#[macro_export]
macro_rules! __client_methods {
    () => {
        $crate::__spawn_method! {
            /// Returns at once, and keeps trying for as long as that can help. Failures are
            /// events, and what is sent meanwhile waits in the queue.
            tercet::client::Client, tercet::client::Config
        }

        /// How the last successful login went.
        pub fn info(&self) -> Option<tercet::client::Info> {
            self.0.inspect(|client| client.info().cloned())
        }

        /// Says that the events taken so far are dealt with: see
        /// [`tercet::client::Client::acknowledge`].
        pub fn acknowledge(&self) {
            self.0.with(|client, _| client.acknowledge());
        }

        /// The login token, for a later process: see [`tercet::client::Client::export`].
        pub fn export(&self) -> tercet::client::State {
            self.0.inspect(|client| client.export())
        }

        /// Stops, and leaves the session for a later client to resume: see
        /// [`tercet::client::Client::suspend`]. [`spawn`](Self::spawn) that one, so that it can
        /// hand back what it fails to send.
        pub fn suspend(&self) -> tercet::client::State {
            self.0.with(|client, _| client.suspend())
        }
    };
}

#[doc(hidden)]
#[macro_export]
macro_rules! __component_methods {
    () => {
        $crate::__spawn_method! {
            /// Returns at once, and keeps trying for as long as that can help. Failures are
            /// events, and what is sent meanwhile waits in the queue.
            tercet::component::Component, tercet::component::Config
        }
    };
}
