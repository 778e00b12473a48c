//! The list of mechanisms, which is the same on both sides.

/// Gives `Mechanisms`, a list of the `Mechanism` that is in scope, its methods.
macro_rules! list_methods {
    () => {
        impl Mechanisms {
            /// Returns a list with nothing in it.
            pub fn empty() -> Self {
                Self(Arc::new([]))
            }

            /// Puts `mechanism` first, or in the place of the one that has its name.
            #[must_use]
            pub fn with(self, mechanism: impl Mechanism + 'static) -> Self {
                self.insert(0, Arc::new(mechanism))
            }

            /// Puts `mechanism` last, or in the place of the one that has its name.
            #[must_use]
            pub fn with_fallback(self, mechanism: impl Mechanism + 'static) -> Self {
                self.insert(self.0.len(), Arc::new(mechanism))
            }

            /// Adds the obsolete DIGEST-MD5, just ahead of PLAIN.
            #[must_use]
            pub fn with_digest_md5(self) -> Self {
                let index = self.position("PLAIN").unwrap_or(self.0.len());
                self.insert(index, Arc::new($crate::sasl::DigestMd5))
            }

            /// Keeps only the named mechanisms, in the order given. A name that is not in the
            /// list adds nothing.
            #[must_use]
            pub fn only(self, names: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
                let found = (names.into_iter()).filter_map(|name| self.position(name.as_ref()));
                found.fold(Self::empty(), |list, index| {
                    list.insert(list.0.len(), self.0[index].clone())
                })
            }

            /// Keeps the mechanisms that `keep` approves.
            #[must_use]
            pub fn filter(self, mut keep: impl FnMut(&dyn Mechanism) -> bool) -> Self {
                let kept = self.0.iter().filter(|mechanism| keep(mechanism.as_ref()));
                Self(kept.cloned().collect())
            }

            /// Removes the named mechanism.
            #[must_use]
            pub fn without(self, name: &str) -> Self {
                self.filter(|mechanism| mechanism.name() != name)
            }

            /// Removes every -PLUS mechanism. For a client, this does the same as
            /// [`BindingMode::Off`](crate::sasl::BindingMode::Off).
            #[must_use]
            pub fn without_channel_binding(self) -> Self {
                self.filter(|mechanism| !mechanism.name().ends_with("-PLUS"))
            }

            /// Returns the mechanisms, best first.
            pub fn iter(&self) -> impl Iterator<Item = &dyn Mechanism> {
                self.0.iter().map(|mechanism| &**mechanism)
            }

            /// SCRAM with -PLUS, SCRAM without, and PLAIN.
            fn for_passwords() -> Self {
                use $crate::sasl::{Plain, Scram, ScramHash};
                let scram = |make: fn(_) -> _| ScramHash::ALL.iter().copied().map(make);
                (scram(Scram::plus).chain(scram(Scram::new)))
                    .fold(Self::empty(), Self::with_fallback)
                    .with_fallback(Plain)
            }

            fn position(&self, name: &str) -> Option<usize> {
                self.iter().position(|known| known.name() == name)
            }

            fn insert(&self, index: usize, mechanism: Arc<dyn Mechanism>) -> Self {
                let mut list = self.0.to_vec();
                match self.position(mechanism.name()) {
                    Some(same) => list[same] = mechanism,
                    None => list.insert(index, mechanism),
                }
                Self(list.into())
            }
        }

        impl fmt::Debug for Mechanisms {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                let names = self.iter().map(Mechanism::name);
                f.debug_list().entries(names).finish()
            }
        }
    };
}

pub(super) use list_methods;
