use std::ffi::{c_char, c_int};
use std::ptr::null_mut;
use std::time::Duration;

use tercet::net::Engine;
use tercet_facade::{Called, Error, Native, Options, Value};

use crate::arguments::{Argument, text};
use crate::errors::{OK, PENDING, guard, present};
use crate::values::Place;

struct Client {
    native: Native,
    is_bare: bool,
}

#[unsafe(no_mangle)]
unsafe extern "C" fn tercet_options_new(
    jid: *const c_char,
    password: *const c_char,
    made: *mut *mut Options,
) -> c_int {
    unsafe {
        give(made, "options", || {
            let mut options = Options::default();
            for (name, value) in [("jid", jid), ("password", password)] {
                options.set(name, Value::Text(text(value, name)?.into()))?;
            }
            Ok(options)
        })
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn tercet_options_set(
    options: Option<&mut Options>,
    name: *const c_char,
    value: Argument,
) -> c_int {
    guard(|| {
        let (name, value) = unsafe { (text(name, "name")?, value.read()?) };
        present(options, "options")?.set(name, value).map(|()| OK)
    })
}

#[unsafe(no_mangle)]
extern "C" fn tercet_options_free(_options: Option<Box<Options>>) {}

#[unsafe(no_mangle)]
unsafe extern "C" fn tercet_connect(options: Option<&Options>, made: *mut *mut Client) -> c_int {
    let connect = || {
        let client = Client {
            native: Native::connect(present(options, "options")?)?,
            is_bare: false,
        };
        client.wait(client.native.with(|it, _| it.login()), Duration::MAX, None)?;
        Ok(client)
    };
    unsafe { give(made, "client", connect) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn tercet_engine_new(
    options: Option<&Options>,
    made: *mut *mut Client,
    login: *mut u64,
) -> c_int {
    unsafe {
        give(made, "client", || {
            let client = Client {
                native: Native::bare(present(options, "options")?)?,
                is_bare: true,
            };
            client.hand_over(client.native.with(|it, _| it.login()), login);
            Ok(client)
        })
    }
}

#[unsafe(no_mangle)]
extern "C" fn tercet_close(client: Option<&Client>) -> c_int {
    guard(|| {
        let native = &present(client, "client")?.native;
        native.with(Engine::close);
        let _has_stopped = native.wait(Duration::MAX, |_| None::<()>);
        Ok(OK)
    })
}

#[unsafe(no_mangle)]
extern "C" fn tercet_client_free(client: Option<Box<Client>>) {
    guard(|| {
        drop(client);
        Ok(OK)
    });
}

#[unsafe(no_mangle)]
unsafe extern "C" fn tercet_next_event(
    client: Option<&Client>,
    milliseconds: c_int,
    event: *mut *mut Value,
) -> c_int {
    guard(|| {
        let place = present(unsafe { Place::new(event) }, "event")?;
        let event = present(client, "client")?
            .native
            .next_event(duration(milliseconds));
        Ok(event?.map(|it| place.fill(it)).map_or(PENDING, |()| OK))
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn tercet_wait(
    client: Option<&Client>,
    call: u64,
    milliseconds: c_int,
    result: *mut *mut Value,
) -> c_int {
    let place = unsafe { Place::new(result) };
    guard(|| present(client, "client")?.wait(call, duration(milliseconds), place))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn tercet_run(
    client: Option<&Client>,
    command: *const c_char,
    arguments: *const Argument,
    count: usize,
    result: *mut *mut Value,
) -> c_int {
    guard(|| {
        let (place, client) = (unsafe { Place::new(result) }, present(client, "client")?);
        let command = unsafe { text(command, "command") }?;
        if client.is_bare && tercet_facade::find(command)?.waits() {
            return Err(Error::invalid(format_args!(
                "an engine cannot wait: use tercet_{command}_async"
            )));
        }
        match client
            .native
            .call(command, unsafe { Argument::read_all(arguments, count) }?)?
        {
            Called::Running(call) => return client.wait(call, Duration::MAX, place),
            Called::Done(value) if let Some(place) = place => place.fill(value),
            Called::Done(_) => {}
        }
        Ok(OK)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn tercet_start(
    client: Option<&Client>,
    command: *const c_char,
    arguments: *const Argument,
    count: usize,
    started: *mut u64,
) -> c_int {
    guard(|| {
        let (client, command) = (present(client, "client")?, unsafe {
            text(command, "command")
        }?);
        if !tercet_facade::find(command)?.waits() {
            return Err(Error::invalid(format_args!(
                "{command} ends at once: use tercet_run"
            )));
        }
        if let Called::Running(call) = client
            .native
            .call(command, unsafe { Argument::read_all(arguments, count) }?)?
        {
            unsafe { client.hand_over(call, started) };
        }
        Ok(OK)
    })
}

impl Client {
    fn wait(&self, call: u64, timeout: Duration, place: Option<Place>) -> Result<c_int, Error> {
        let Some(value) = self.native.wait(timeout, |it| it.take(call))?.transpose()? else {
            return Ok(PENDING);
        };
        if let Some(place) = place {
            place.fill(value);
        }
        Ok(OK)
    }

    unsafe fn hand_over(&self, call: u64, place: *mut u64) {
        match place.is_null() {
            true => self.native.with(|it, _| it.forget(call)),
            false => unsafe { place.write(call) },
        }
    }
}

/// Puts a new handle in `place`, or a null pointer if that fails.
unsafe fn give<T>(
    place: *mut *mut T,
    name: &str,
    make: impl FnOnce() -> Result<T, Error>,
) -> c_int {
    guard(|| {
        present((!place.is_null()).then_some(()), name)?;
        unsafe { place.write(null_mut()) };
        let made = Box::into_raw(make()?.into());
        unsafe { place.write(made) };
        Ok(OK)
    })
}

fn duration(milliseconds: c_int) -> Duration {
    milliseconds
        .try_into()
        .map_or(Duration::MAX, Duration::from_millis)
}
