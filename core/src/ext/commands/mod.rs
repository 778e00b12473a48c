//! Ad-hoc commands (XEP-0050): actions that an entity offers, as a series of forms.
//!
//! Calling one:
//!
//! ```
//! use tercet::{Address, dispatch::Session, ext::commands::Execute};
//!
//! async fn order(session: &mut Session, bot: Address) -> Result<(), Box<dyn std::error::Error>> {
//!     let mut step = session.run(Execute::new(bot, "tea")).await?;
//!     step.fill("cups", 2)?;
//!     let outcome = session.run(step.submit()).await?;
//!     println!("{:?}", outcome.stage().notes());
//!     Ok(())
//! }
//! ```
//!
//! Providing it, by installing `commands`:
//!
//! ```
//! use tercet::ext::Audience;
//! use tercet::ext::commands::{Command, Commands, NoteKind, Stage};
//! use tercet::ext::forms::{Field, FieldKind, Form, FormKind};
//!
//! let tea = Command::new("tea", "Order tea", |call| match call.answers() {
//!     [] => {
//!         let cups = Field::new("cups", FieldKind::TextSingle).with_value(1);
//!         Ok(Stage::ask_last(Form::new(FormKind::Form).with_field(cups)))
//!     }
//!     [order, ..] => {
//!         let cups: u8 = order.parse("cups")?.unwrap_or(1);
//!         Ok(Stage::completed().with_note(NoteKind::Info, format!("{cups} coming up")))
//!     }
//! });
//! let commands = Commands::new([tea.with_audience(Audience::contacts())]);
//! ```

mod caller;
mod command;
mod provider;
mod request;
mod stage;

pub use caller::{Execute, Fetch, Step};
pub use command::{Call, Command};
pub use provider::Commands;
pub use request::{Action, Request};
pub use stage::{Note, NoteKind, Stage, Status};

/// The namespace.
pub const NS: &str = "http://jabber.org/protocol/commands";
