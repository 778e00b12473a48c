/// Declares a payload that holds nothing but an `id` attribute.
macro_rules! id_payload {
    ($(#[$meta:meta])* $type:ident, $name:literal, $ns:expr) => {
        $(#[$meta])*
        #[derive(Clone, Debug, Eq, Hash, PartialEq)]
        pub struct $type(String);

        impl $type {
            /// With this id.
            pub fn new(id: impl Into<String>) -> Self {
                Self(id.into())
            }

            /// The id.
            pub fn id(&self) -> &str {
                &self.0
            }
        }

        impl $crate::stanza::Payload for $type {
            const NAME: &str = $name;
            const NS: &str = $ns;

            fn read(
                element: $crate::xml::ElementRef<'_>,
            ) -> Result<Self, $crate::stanza::PayloadError> {
                $crate::stanza::Read::required(element, "id").map(Self)
            }
        }

        impl From<$type> for $crate::xml::Element {
            fn from(payload: $type) -> Self {
                Self::new($name, $ns).with_attr("id", payload.0)
            }
        }
    };
}

/// Declares a payload that says everything by being there.
macro_rules! flag_payload {
    ($(#[$meta:meta])* $type:ident, $name:literal, $ns:expr) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, Default, Eq, Hash, PartialEq)]
        pub struct $type;

        impl $crate::stanza::Payload for $type {
            const NAME: &str = $name;
            const NS: &str = $ns;

            fn read(_: $crate::xml::ElementRef<'_>) -> Result<Self, $crate::stanza::PayloadError> {
                Ok(Self)
            }
        }

        impl From<$type> for $crate::xml::Element {
            fn from(_: $type) -> Self {
                Self::new($name, $ns)
            }
        }
    };
}

/// Makes a payload of a `keywords!` enum: each keyword names an empty element.
macro_rules! keyword_payload {
    ($type:ident, $usual:literal, $ns:expr) => {
        impl $crate::stanza::Payload for $type {
            const NAME: &str = $usual;
            const NS: &str = $ns;

            fn matches(element: $crate::xml::ElementRef<'_>) -> bool {
                element.ns() == $ns && Self::from_name(element.name()).is_some()
            }

            fn read(
                element: $crate::xml::ElementRef<'_>,
            ) -> Result<Self, $crate::stanza::PayloadError> {
                element.name().parse()
            }
        }

        impl From<$type> for $crate::xml::Element {
            fn from(keyword: $type) -> Self {
                Self::new(keyword.name(), $ns)
            }
        }
    };
}
