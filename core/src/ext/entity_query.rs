/// Declares `Fetch`: a get with an empty payload, to an entity or to our server.
macro_rules! entity_query {
    ($(#[$meta:meta])* $name:literal, $ns:expr => $output:ty) => {
        $(#[$meta])*
        #[derive(Clone, Debug)]
        pub struct Fetch(Option<$crate::Address>);

        impl Fetch {
            /// Asks `entity`.
            pub fn new(entity: impl Into<$crate::Address>) -> Self {
                Self(Some(entity.into()))
            }

            /// Asks our server.
            pub fn server() -> Self {
                Self(None)
            }
        }

        impl $crate::dispatch::Operation for Fetch {
            type Output = $output;
            type Error = $crate::Error;

            async fn run(
                self,
                session: &mut $crate::dispatch::Session,
            ) -> Result<$output, $crate::Error> {
                let request = $crate::Iq::new_get($crate::xml::Element::new($name, $ns));
                Ok($crate::ext::ask(session, self.0, request).await?.require()?)
            }
        }
    };
}
