//! Which parts of an archive are in the store.

record! {
    #[derive(Clone, Default, Eq, PartialEq)]
    pub(super) struct Coverage {
        /// Whether the archive was ever asked. Until then all of it is missing.
        pub(super) is_started: bool,
        /// The newest entry that a walk has reached. Live messages do not move it: fetching them
        /// again gives them the times and the order that every other device has.
        pub(super) head: Option<Cursor>,
        /// The time of the oldest encrypted message that came while no cipher was installed.
        pub(super) undeciphered: Option<i64>,
        /// Oldest first.
        pub(super) gaps: Vec<Gap>,
        /// How many gaps the archive has had. For a chat: how many of the account's it has taken over.
        pub(super) serial: u64,
    }
}

record! {
    /// An entry of an archive.
    #[derive(Clone, Eq, PartialEq)]
    pub(super) struct Cursor {
        pub(super) id: Option<String>,
        pub(super) micros: i64,
        pub(super) order: i64,
    }
}

record! {
    /// What lies between two entries, or before one, and was never fetched.
    #[derive(Clone, Eq, PartialEq)]
    pub(super) struct Gap {
        pub(super) serial: u64,
        pub(super) after: Option<Cursor>,
        pub(super) before: Cursor,
    }
}

/// The first two parts of a position.
pub(super) type Place = (i64, i64);

impl Coverage {
    pub(super) fn add_gap(&mut self, after: Option<Cursor>, before: Cursor) {
        let serial = self.serial;
        self.gaps.push(Gap {
            serial,
            after,
            before,
        });
        self.serial += 1;
        self.bound();
    }

    /// A chat is in the account's archive, and fills its share of those gaps by itself.
    pub(super) fn take_over(&mut self, account: &Self) {
        let new = account.gaps.iter().filter(|it| it.serial >= self.serial);
        self.gaps.extend(new.cloned().collect::<Vec<_>>());
        (self.is_started, self.serial) = (account.is_started, account.serial);
        self.bound();
    }

    /// Puts `rest` in the place of `gap`, unless someone else has been at that meanwhile.
    pub(super) fn replace(&mut self, gap: &Gap, rest: &[Gap]) {
        if let Some(index) = self.gaps.iter().position(|it| it == gap) {
            self.gaps.splice(index..=index, rest.iter().cloned());
            self.bound();
        }
    }

    /// Joining two gaps only means that what is between them is fetched again.
    fn bound(&mut self) {
        while self.gaps.len() > MAX_GAPS {
            let oldest = self.gaps.remove(0);
            self.gaps[0].after = oldest.after;
        }
    }
}

impl Cursor {
    pub(super) fn place(&self) -> Place {
        (self.micros, self.order)
    }
}

impl Gap {
    pub(super) fn start(&self) -> Place {
        self.after.as_ref().map_or((i64::MIN, 0), Cursor::place)
    }

    pub(super) fn end(&self) -> Place {
        self.before.place()
    }

    /// Whether it may hide something between the two.
    pub(super) fn touches(&self, from: Place, to: Place) -> bool {
        self.start() < to && self.end() > from
    }
}

const MAX_GAPS: usize = 32;
