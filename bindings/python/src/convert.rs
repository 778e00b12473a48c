use std::collections::HashMap;
use std::path::PathBuf;

use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{
    PyBool, PyByteArray, PyBytes, PyDict, PyInt, PyList, PyMemoryView, PyString, PyTuple,
};
use tercet_facade::{Error, Value};

use crate::Object;

/// What makes each record, by its name, and under `Time` what makes a time of milliseconds.
pub(crate) struct Classes(HashMap<String, Object>);

impl Classes {
    pub(crate) fn new(classes: &Bound<'_, PyDict>) -> PyResult<Self> {
        classes.extract().map(Self)
    }

    pub(crate) fn object(&self, py: Python<'_>, value: Value) -> PyResult<Object> {
        let all = |parts: Vec<Value>| {
            parts
                .into_iter()
                .map(|it| self.object(py, it))
                .collect::<PyResult<Vec<_>>>()
        };
        match value {
            Value::Nothing => Ok(py.None()),
            Value::Flag(flag) => flag.into_py_any(py),
            Value::Number(number) => number.into_py_any(py),
            Value::Time(time) => self.0["Time"].call1(py, (time,)),
            Value::Text(text) => text.into_py_any(py),
            Value::Bytes(bytes) => PyBytes::new(py, &bytes).into_py_any(py),
            Value::List(items) => PyList::new(py, all(items)?)?.into_py_any(py),
            Value::Record(record, fields) => {
                self.0[record.name].call1(py, PyTuple::new(py, all(fields)?)?)
            }
        }
    }
}

pub(crate) fn argument(object: &Bound<'_, PyAny>) -> PyResult<Value> {
    let unusable = |problem: &str| raise(Error::invalid(problem));
    if let Ok(text) = object.cast::<PyString>() {
        let text = text
            .to_cow()
            .map_err(|_| unusable("a string has a lone surrogate"))?;
        Ok(Value::Text(text.into()))
    } else if object.is_none() {
        Ok(Value::Nothing)
    } else if object.is_instance_of::<PyBool>() {
        object.extract().map(Value::Flag)
    } else if object.is_instance_of::<PyInt>() {
        object
            .extract()
            .map(Value::Number)
            .map_err(|_| unusable("a number is too large"))
    } else if let Ok(bytes) = object.cast::<PyBytes>() {
        Ok(Value::Bytes(bytes.as_bytes().into()))
    } else if object.is_instance_of::<PyByteArray>() || object.is_instance_of::<PyMemoryView>() {
        Ok(Value::Bytes(PyByteArray::from(object)?.to_vec()))
    } else if let Ok(path) = object.extract::<PathBuf>() {
        path.into_os_string()
            .into_string()
            .map(Value::Text)
            .map_err(|_| unusable("a path is not UTF-8"))
    } else {
        // Only texts come in lists, so a list that holds itself ends here.
        let texts = object.extract::<Vec<String>>();
        let name = object.get_type().name()?;
        texts
            .map(Into::into)
            .map_err(|_| unusable(&format!("an argument cannot be this {name}")))
    }
}

pub(crate) fn raise(error: Error) -> PyErr {
    Python::attach(|py| {
        let class = py
            .import("tercet.errors")?
            .getattr(format!("{:?}Error", error.kind))?;
        class
            .call1((error.message, error.condition, error.is_transient))
            .map(PyErr::from_value)
    })
    .unwrap_or_else(|failure| failure)
}
