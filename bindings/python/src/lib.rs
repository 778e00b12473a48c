//! `tercet._native`: the facade's values as Python's, and waiting without the GIL.

mod convert;
mod logs;
mod server;

use std::time::Duration;

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};
use tercet::net::Engine;
use tercet_facade::{Called, Error, Facade, Native, Options, Value, guard};

use convert::{Classes, argument, raise};

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Handle>()?;
    module.add_class::<server::Server>()?;
    module.add_function(wrap_pyfunction!(logs::start_logging, module)?)?;
    module.add_function(wrap_pyfunction!(logs::next_log, module)?)
}

/// No thread of ours needs the GIL, so holding it for a call that does not wait cannot deadlock.
#[pyclass(frozen, module = "tercet._native")]
struct Handle {
    native: Native,
    classes: Classes,
}

type Object = Py<PyAny>;

#[pymethods]
impl Handle {
    #[new]
    fn new(
        py: Python<'_>,
        given: &Bound<'_, PyDict>,
        classes: &Bound<'_, PyDict>,
        is_bare: bool,
    ) -> PyResult<Self> {
        let mut options = Options::default();
        for (name, value) in given {
            options
                .set(&name.extract::<String>()?, argument(&value)?)
                .map_err(raise)?;
        }
        let start = if is_bare {
            Native::bare
        } else {
            Native::connect
        };
        let native = py.detach(|| guard(|| start(&options))).map_err(raise)?;
        Ok(Self {
            native,
            classes: Classes::new(classes)?,
        })
    }

    fn login(&self) -> u64 {
        self.native.with(|it, _| it.login())
    }

    /// Gives the result or, for a command that waits, the call's number.
    fn call(&self, py: Python<'_>, name: &str, arguments: &Bound<'_, PyTuple>) -> PyResult<Object> {
        let arguments = arguments
            .iter()
            .map(|it| argument(&it))
            .collect::<PyResult<_>>()?;
        match guard(|| self.native.call(name, arguments)).map_err(raise)? {
            Called::Done(value) => self.classes.object(py, value),
            Called::Running(call) => self.classes.object(py, call.into()),
        }
    }

    /// Gives a tuple of the result, or nothing if the time is up.
    fn take(&self, py: Python<'_>, call: u64, seconds: f64) -> PyResult<Option<(Object,)>> {
        let outcome = self.wait(py, seconds, |it| it.take(call))?;
        outcome
            .map(|it| Ok((self.classes.object(py, it.map_err(raise)?)?,)))
            .transpose()
    }

    /// Each call that has ended, with its result or its exception.
    fn take_all(&self, py: Python<'_>) -> PyResult<Vec<(u64, Object)>> {
        let outcomes = self
            .native
            .with(|it, _| Vec::from_iter(std::iter::from_fn(|| it.take_any())));
        let convert = |(call, outcome): (u64, Result<Value, Error>)| match outcome {
            Ok(value) => Ok((call, self.classes.object(py, value)?)),
            Err(error) => Ok((call, raise(error).into_value(py).into_any())),
        };
        outcomes.into_iter().map(convert).collect()
    }

    fn forget(&self, call: u64) {
        self.native.with(|it, _| it.forget(call));
    }

    fn next_event(&self, py: Python<'_>, seconds: f64) -> PyResult<Object> {
        let event = match guard(|| self.native.next_event(Duration::ZERO)) {
            Ok(None) if seconds > 0.0 => {
                py.detach(|| guard(|| self.native.next_event(Duration::from_secs_f64(seconds))))
            }
            event => event,
        };
        self.classes.object(py, event.map_err(raise)?.into())
    }

    fn keep_requests(&self, namespace: String) -> PyResult<()> {
        self.native
            .with(|it, _| it.keep_requests(namespace))
            .map_err(raise)
    }

    fn next_request(&self, py: Python<'_>, seconds: f64) -> PyResult<Object> {
        self.classes
            .object(py, self.wait(py, seconds, Facade::take_request)?.into())
    }

    /// Waits until there may be news since `seen`, and gives what to pass next time. Nothing is the end.
    fn wait_for_news(&self, py: Python<'_>, seen: u64) -> Option<u64> {
        let is_news = |it: &mut Facade| Some(it.revision()).filter(|it| *it != seen);
        py.detach(|| guard(|| self.native.wait(Duration::MAX, is_news)))
            .ok()?
    }

    fn close(&self) {
        self.native.with(Engine::close);
    }

    fn is_finished(&self) -> bool {
        self.native.is_finished()
    }
}

impl Handle {
    fn wait<T: Send>(
        &self,
        py: Python<'_>,
        seconds: f64,
        attempt: impl FnMut(&mut Facade) -> Option<T> + Send,
    ) -> PyResult<Option<T>> {
        py.detach(|| guard(|| self.native.wait(Duration::from_secs_f64(seconds), attempt)))
            .map_err(raise)
    }
}
