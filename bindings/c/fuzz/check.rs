//! Any calls of the C interface, on an engine that is joined in memory to a server. No call panics,
//! each failure has a message and no result, each value has the shape that its command declares, and
//! each call that was started ends when the client does.
//!
//! A line is `option NAME VALUE` before the first command, `COMMAND ARGUMENT...`, or a stanza for the
//! server to send. An argument is text with `+` for a space, or: `-` a null pointer, `#5` a number,
//! `?1` a flag, `:abc` bytes, `[a,b` a list, `!7` an unknown kind, `$id` the last field of that name.

use std::collections::BTreeMap;
use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::ptr::{null, null_mut};
use std::time::Instant;

use tercet::net::{Engine, Incoming, Input, LinkId, Output, Service, Transport};
use tercet::server::{Archives, Config, Rooms, Server};
use tercet::testing::{AnyUser, environment};
use tercet_facade::schema::Type;
use tercet_facade::{Options, TOPICS};

use self::header::*;

#[path = "header.rs"]
mod header;

struct Run {
    client: Handle,
    server: Server,
    /// The client's number for each link, and the server's.
    links: Vec<(i64, LinkId)>,
    started: Vec<(u64, Type)>,
    /// The last value of each field, as an argument.
    fields: BTreeMap<&'static str, Vec<u8>>,
}

pub(crate) fn check(data: &[u8]) {
    let lines = data.split(|byte| *byte == b'\n').take(48);
    let (options, commands): (Vec<_>, Vec<_>) = lines.partition(|it| it.starts_with(b"option "));
    let Some(client) = engine(&options) else {
        return;
    };
    let config = Config::new(AnyUser::domain("a.test"))
        .with_plaintext_allowed(true)
        .with_starttls(false)
        .with_module(Archives::new())
        .with_rooms(Rooms::new("rooms.a.test").unwrap());
    let mut run = Run {
        client,
        server: Server::new(config, environment(Instant::now(), 0)),
        links: Vec::new(),
        started: Vec::new(),
        fields: BTreeMap::new(),
    };
    run.settle();
    assert!(
        !options.is_empty() || run.fields.contains_key("resumed"),
        "no login"
    );
    for line in commands {
        match str::from_utf8(line).map(str::parse::<tercet::Stanza>) {
            Ok(Ok(stanza)) => drop(run.server.send(Instant::now(), stanza)),
            _ => run.command(line),
        }
        run.settle();
    }
    assert_eq!(unsafe { tercet_close(client) }, OK);
    run.settle();
    let has_stopped = run.take_event().is_err();
    assert!(
        !has_stopped || run.started.is_empty(),
        "a call outlasts the client"
    );
    unsafe { tercet_client_free(client) };
}

fn engine(lines: &[&[u8]]) -> Option<Handle> {
    let (mut options, mut client) = (null_mut(), null_mut());
    let (jid, password) = (c"ada@a.test/desk".as_ptr(), c"secret".as_ptr());
    assert_eq!(
        unsafe { tercet_options_new(jid, password, &mut options) },
        OK
    );
    let usual: [&[u8]; 2] = [
        b"option server xmpp://127.0.0.1",
        b"option allow_plaintext ?1",
    ];
    for line in usual.iter().chain(lines) {
        let mut words = line.split(|byte| *byte == b' ').skip(1);
        let name = text(words.next().unwrap_or_default());
        let value = Owned::new(words.next().unwrap_or(b"-"));
        let mut all = Options::FIELDS.iter().map(|it| it.0);
        if !all.any(|it| it.name.as_bytes() == name.as_bytes() && is_path(it.kind)) {
            let status = unsafe { tercet_options_set(options, name.as_ptr(), value.argument) };
            conclude(status, null_mut());
        }
    }
    conclude(
        unsafe { tercet_engine_new(options, &mut client, null_mut()) },
        client,
    );
    unsafe { tercet_options_free(options) };
    (!client.is_null()).then_some(client)
}

/// No input names a file.
fn is_path(kind: Type) -> bool {
    matches!(kind, Type::Path | Type::Optional(Type::Path))
}

/// Whether the call has succeeded.
fn conclude(status: c_int, result: Handle) -> bool {
    if status != OK && status != PENDING {
        let message = unsafe { CStr::from_ptr(tercet_error_message()) }
            .to_str()
            .unwrap();
        assert!(
            !message.is_empty() && !message.contains("a fault inside Tercet"),
            "{message}"
        );
        let condition = unsafe { tercet_error_condition() };
        assert!(condition.is_null() || unsafe { CStr::from_ptr(condition) }.to_str().is_ok());
    }
    assert!(status == OK || result.is_null(), "a result without success");
    status == OK
}

impl Run {
    fn command(&mut self, line: &[u8]) {
        let mut words = line.split(|byte| *byte == b' ');
        let name = text(words.next().unwrap_or_default());
        let known = |word: &[u8]| {
            self.fields
                .get(str::from_utf8(word).ok()?.strip_prefix('$')?)
        };
        let owned = Vec::from_iter(words.map(|it| Owned::new(known(it).map_or(it, |it| it))));
        let arguments = Vec::from_iter(owned.iter().map(|it| it.argument));
        let command = name
            .to_str()
            .ok()
            .and_then(|it| tercet_facade::find(it).ok());
        if command.is_some_and(|it| it.parameters.iter().any(|it| is_path(it.kind))) {
            return;
        }
        let (mut call, all) = (0, arguments.as_ptr());
        let status =
            unsafe { tercet_start(self.client, name.as_ptr(), all, owned.len(), &mut call) };
        if conclude(status, null_mut()) {
            return self.started.push((call, command.unwrap().result));
        }
        if let Some(result) = self.run(&name, &arguments) {
            self.consume(result, command.unwrap().result);
        }
    }

    fn run(&self, name: &CStr, arguments: &[Argument]) -> Option<Handle> {
        let (mut result, all, count) = (null_mut(), arguments.as_ptr(), arguments.len());
        let status = unsafe { tercet_run(self.client, name.as_ptr(), all, count, &mut result) };
        conclude(status, result).then_some(result)
    }

    /// Whether there was one. It fails once the client has stopped.
    fn take_event(&mut self) -> Result<bool, ()> {
        let mut event = null_mut();
        let status = unsafe { tercet_next_event(self.client, 0, &mut event) };
        if conclude(status, event) {
            self.consume(event, Type::Any("Event"));
        }
        [OK, PENDING]
            .contains(&status)
            .then_some(status == OK)
            .ok_or(())
    }

    fn settle(&mut self) {
        for _ in 0..10_000 {
            self.run(c"wake", &[]);
            if !(self.drive_client() | self.drive_server() | (self.take_event() == Ok(true))) {
                return self.take_results();
            }
        }
        panic!("the client and the server keep talking");
    }

    fn take_results(&mut self) {
        for (call, kind) in std::mem::take(&mut self.started) {
            let mut result = null_mut();
            match unsafe { tercet_wait(self.client, call, 0, &mut result) } {
                PENDING => self.started.push((call, kind)),
                status if conclude(status, result) => self.consume(result, kind),
                _ => {}
            }
        }
    }

    /// Nothing is dialed: each connection is one to the server in memory.
    fn drive_client(&mut self) -> bool {
        let Some(output) = self.run(c"next_output", &[]).filter(|it| !it.is_null()) else {
            return false;
        };
        let is = |name: &CStr| unsafe { tercet_value_is(output, name.as_ptr()) };
        let field = |name: &CStr| unsafe { tercet_value_field(output, name.as_ptr()) };
        let (now, link) = (Instant::now(), unsafe {
            tercet_value_number(field(c"link"))
        });
        let theirs = self.links.iter().find(|it| it.0 == link).map(|it| it.1);
        if is(c"Connect") {
            let incoming = Incoming::new(
                Service::Client,
                Transport::StartTls,
                ([127, 0, 0, 1], 1).into(),
            );
            self.links
                .extend(self.server.accept(now, incoming).map(|it| (link, it)));
            self.run(c"connected", &[number(link)]);
        } else if let Some(theirs) = theirs {
            let input = match is(c"Write") {
                true => Input::Bytes(theirs, unsafe { bytes(field(c"data")) }),
                false => Input::Closed(theirs, None),
            };
            self.server.handle_input(now, input);
        }
        self.consume(output, Type::Any("Output"));
        true
    }

    fn drive_server(&mut self) -> bool {
        while self.server.poll_event().is_some() {}
        let ours = |theirs| {
            number(
                self.links
                    .iter()
                    .find(|it| it.1 == theirs)
                    .map_or(0, |it| it.0),
            )
        };
        match self.server.poll_output() {
            Some(Output::Send(link, bytes)) => {
                let (number, data) = (bytes.len() as i64, bytes.as_ptr().cast());
                self.run(
                    c"received",
                    &[
                        ours(link),
                        Argument {
                            kind: BYTES,
                            number,
                            data,
                        },
                    ],
                );
            }
            Some(Output::Close(link) | Output::Abort(link)) => {
                self.run(c"disconnected", &[ours(link)]);
            }
            Some(Output::Work(job)) => job.run(),
            Some(_) => {}
            None if self
                .server
                .poll_timeout()
                .is_some_and(|due| due <= Instant::now()) => {}
            None => return false,
        }
        self.server.handle_input(Instant::now(), Input::Wake);
        true
    }

    fn consume(&mut self, value: Handle, kind: Type) {
        unsafe {
            self.assert_shape(value, kind);
            tercet_value_free(value);
        }
    }

    /// Gives the value as an argument, if it is a text, a number or a flag.
    unsafe fn assert_shape(&mut self, value: Handle, kind: Type) -> Option<Vec<u8>> {
        let (pointer, count) = unsafe { (tercet_value_text(value), tercet_value_count(value)) };
        assert!(unsafe { tercet_value_item(value, count) }.is_null());
        match kind {
            Type::Optional(_) if value.is_null() => {}
            Type::Optional(kind) => return unsafe { self.assert_shape(value, *kind) },
            Type::Nothing => assert!(value.is_null()),
            _ if value.is_null() => panic!("no value, where there must be a {kind:?}"),
            Type::Flag => {
                let flag = unsafe { tercet_value_number(value) };
                assert!(matches!(flag, 0 | 1), "{flag}");
                return Some(format!("?{flag}").into());
            }
            Type::Number | Type::Time => {
                return Some(format!("#{}", unsafe { tercet_value_number(value) }).into());
            }
            Type::Text | Type::Secret | Type::Path | Type::Choice(_) => {
                assert!(
                    !pointer.is_null(),
                    "no text, where there must be a {kind:?}"
                );
                let text = unsafe { CStr::from_ptr(pointer) }.to_str().unwrap();
                assert!(
                    !matches!(kind, Type::Choice(all) if !all.contains(&text)),
                    "{text}"
                );
                return Some(text.into());
            }
            Type::Bytes => drop(unsafe { bytes(value) }.to_vec()),
            Type::List(kind) => {
                for index in 0..count {
                    unsafe { self.assert_shape(tercet_value_item(value, index), *kind) };
                }
            }
            Type::Record(name) | Type::Any(name) => {
                let mut all = TOPICS.iter().flat_map(|it| it.records);
                let is =
                    |name: &str| unsafe { tercet_value_is(value, text(name.as_bytes()).as_ptr()) };
                let record = all.find(|it| [it.name, it.family].contains(&name) && is(it.name));
                for field in record.expect("a record of the declared kind").fields {
                    let part =
                        unsafe { tercet_value_field(value, text(field.name.as_bytes()).as_ptr()) };
                    let argument = unsafe { self.assert_shape(part, field.kind) };
                    self.fields.extend(argument.map(|it| (field.name, it)));
                }
            }
        }
        None
    }
}

unsafe fn bytes<'a>(value: Handle) -> &'a [u8] {
    let mut size = 0;
    let start = unsafe { tercet_value_bytes(value, &mut size) };
    assert!(!start.is_null(), "no bytes");
    unsafe { std::slice::from_raw_parts(start, size) }
}

fn number(number: i64) -> Argument {
    Argument {
        kind: NUMBER,
        number,
        data: null(),
    }
}

/// Any bytes but zero, UTF-8 or not.
fn text(word: &[u8]) -> CString {
    let bytes = word.iter().filter(|it| **it != 0);
    CString::new(Vec::from_iter(
        bytes.map(|&it| if it == b'+' { b' ' } else { it }),
    ))
    .unwrap()
}

/// An argument, with all that it points to.
struct Owned {
    argument: Argument,
    _texts: Vec<CString>,
    _list: Vec<*const c_char>,
}

impl Owned {
    fn new(word: &[u8]) -> Self {
        let (first, rest) = word.split_first().unwrap_or((&0, &[]));
        let texts = match first {
            b'[' => rest.split(|byte| *byte == b',').map(text).collect(),
            b':' => vec![text(rest)],
            _ => vec![text(word)],
        };
        let list = Vec::from_iter(texts.iter().map(|it| it.as_ptr()).chain([null()]));
        let value = str::from_utf8(rest).ok().and_then(|it| it.parse().ok());
        let (kind, number, data): (_, _, *const c_void) = match (first, value) {
            (b'-', _) => (TEXT, 0, null()),
            (b'?', Some(flag)) => (FLAG, flag, null()),
            (b'#', Some(number)) => (NUMBER, number, null()),
            (b'!', Some(kind)) => (kind as c_int, -2, null()),
            (b':', _) => (BYTES, texts[0].count_bytes() as i64, list[0].cast()),
            (b'[', _) => (TEXTS, 0, list.as_ptr().cast()),
            _ => (TEXT, 0, list[0].cast()),
        };
        Self {
            argument: Argument { kind, number, data },
            _texts: texts,
            _list: list,
        }
    }
}
