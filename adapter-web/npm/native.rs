//! The facade's values as JavaScript's. `ts/client.ts` is the interface.

#![allow(missing_debug_implementations, missing_docs)]

use std::cell::RefCell;
use std::collections::BTreeMap;

use js_sys::{Array, Date, Function, Object, Reflect, Uint8Array};
use tercet::net::Engine;
use tercet_facade::schema::{Reach, Record, camel_case};
use tercet_facade::{Called, Error, Facade, Options, Stores, Value};
use tercet_web::Driver;
use wasm_bindgen::prelude::*;

#[wasm_bindgen]
pub struct Handle {
    driver: Driver<Facade>,
    #[cfg(feature = "full")]
    database: Option<tercet_web::Database>,
    /// For each kind of record, its `type` and the names of its fields.
    names: RefCell<BTreeMap<&'static str, (JsValue, Vec<JsValue>)>>,
}

/// `on_news` is called whenever there may be some, and at last with `true`.
#[wasm_bindgen]
pub async fn open(
    given: Object,
    store: Option<String>,
    on_news: Function,
) -> Result<Handle, JsValue> {
    let mut options = Options::default();
    for key in Object::keys(&given) {
        let name = key.as_string().unwrap_or_default();
        let known = Options::FIELDS
            .iter()
            .find(|it| it.1 == Reach::Everywhere && camel_case(it.0.name) == name);
        let known = known
            .ok_or_else(|| thrown(Error::invalid(format_args!("there is no option {name}"))))?;
        options
            .set(known.0.name, argument(Reflect::get(&given, &key)?)?)
            .map_err(thrown)?;
    }
    let handle = start(&options, store).await.map_err(thrown)?;
    let (driver, mut seen) = (handle.driver.clone(), 0);
    wasm_bindgen_futures::spawn_local(async move {
        while let Some(revision) = driver
            .wait(|it, _| Some(it.revision()).filter(|it| *it != seen))
            .await
        {
            seen = revision;
            let _reported_by_the_platform = on_news.call1(&JsValue::NULL, &false.into());
        }
        drop(driver);
        let _ = on_news.call1(&JsValue::NULL, &true.into());
    });
    Ok(handle)
}

#[cfg(feature = "full")]
async fn start(options: &Options, store: Option<String>) -> Result<Handle, Error> {
    use std::sync::Arc;

    let (mut stores, mut database) = (Stores::default(), None);
    if let Some(store) = store {
        let name = format!("{store} {}", options.address()?.bare_str());
        let opened = tercet_web::Database::open(&name).await;
        let opened = database
            .insert(opened.map_err(|it| Error::new(tercet_facade::ErrorKind::Storage, it))?);
        stores.keys = Some(Arc::new(opened.clone()));
        stores.history = Some(Arc::new(opened.clone()));
    }
    let facade = Facade::new(options, stores, tercet_web::environment())?;
    let driver = match &database {
        Some(database) => database.spawn(facade),
        None => Driver::spawn(facade),
    };
    Ok(Handle {
        driver,
        database,
        names: RefCell::default(),
    })
}

/// There is nothing to store.
#[cfg(not(feature = "full"))]
async fn start(options: &Options, _: Option<String>) -> Result<Handle, Error> {
    let facade = Facade::new(options, Stores::default(), tercet_web::environment())?;
    Ok(Handle {
        driver: Driver::spawn(facade),
        names: RefCell::default(),
    })
}

#[wasm_bindgen]
impl Handle {
    pub fn login(&self) -> f64 {
        self.driver.with(|it, _| it.login()) as f64
    }

    /// Gives the result or, for a command that waits, the call's number.
    pub fn call(&self, name: &str, arguments: &Array) -> Result<JsValue, JsValue> {
        let arguments = arguments.iter().map(argument).collect::<Result<_, _>>()?;
        match self
            .driver
            .with(|it, now| it.call(now, name, arguments))
            .map_err(thrown)?
        {
            Called::Done(value) => Ok(self.convert(value)),
            Called::Running(call) => Ok((call as f64).into()),
        }
    }

    /// A call that has ended: its number, whether it has succeeded, and its result or its error.
    pub fn take(&self) -> Option<Array> {
        let (call, outcome) = self.driver.with(|it, _| it.take_any())?;
        let has_succeeded = outcome.is_ok().into();
        Some(Array::of3(
            &(call as f64).into(),
            &has_succeeded,
            &outcome.map_or_else(thrown, |it| self.convert(it)),
        ))
    }

    pub fn event(&self) -> JsValue {
        self.convert(self.driver.with(|it, _| it.poll_event()).into())
    }

    pub fn keep(&self, namespace: String) -> Result<(), JsValue> {
        self.driver
            .with(|it, _| it.keep_requests(namespace))
            .map_err(thrown)
    }

    pub fn request(&self) -> JsValue {
        self.convert(self.driver.with(|it, _| it.take_request()).into())
    }

    pub fn ending(&self) -> JsValue {
        thrown(self.driver.with(|it, _| it.ending()))
    }

    /// Whether a session that is suspended now can be resumed without using a key twice.
    pub fn written(&self) -> bool {
        #[cfg(feature = "full")]
        return self
            .database
            .as_ref()
            .is_none_or(tercet_web::Database::is_written);
        #[cfg(not(feature = "full"))]
        true
    }

    pub fn close(&self) {
        self.driver.with(Engine::close);
    }
}

impl Handle {
    fn convert(&self, value: Value) -> JsValue {
        match value {
            Value::Nothing => JsValue::UNDEFINED,
            Value::Flag(flag) => flag.into(),
            Value::Number(number) => (number as f64).into(),
            Value::Time(time) => Date::new(&(time as f64).into()).into(),
            Value::Text(text) => text.into(),
            Value::Bytes(bytes) => Uint8Array::from(&bytes[..]).into(),
            Value::List(items) => {
                Array::from_iter(items.into_iter().map(|it| self.convert(it))).into()
            }
            Value::Record(record, fields) => self.object(
                record,
                fields.into_iter().map(|it| self.convert(it)).collect(),
            ),
        }
    }

    fn object(&self, record: &'static Record, fields: Vec<JsValue>) -> JsValue {
        let (mut all, object) = (self.names.borrow_mut(), Object::new());
        let (kind, names) = all.entry(record.name).or_insert_with(|| {
            let kind = record.name[..1].to_ascii_lowercase() + &record.name[1..];
            let names = record.fields.iter().map(|it| camel_case(it.name).into());
            (
                kind.into(),
                names
                    .chain((record.family == "Event").then(|| "type".into()))
                    .collect(),
            )
        });
        for (name, value) in names.iter().zip(fields.iter().chain([&*kind])) {
            let _is_a_plain_object = Reflect::set(&object, name, value);
        }
        object.into()
    }
}

fn argument(value: JsValue) -> Result<Value, JsValue> {
    let texts = |it: &Array| {
        it.iter()
            .map(|it| it.as_string())
            .collect::<Option<Vec<_>>>()
    };
    let converted = (value.as_string().map(Value::Text))
        .or_else(|| (value.is_undefined() || value.is_null()).then_some(Value::Nothing))
        .or_else(|| value.as_bool().map(Value::Flag))
        .or_else(|| {
            value
                .as_f64()
                .filter(|it| it.fract() == 0.0)
                .map(|it| Value::Number(it as i64))
        })
        .or_else(|| value.dyn_ref().map(Uint8Array::to_vec).map(Value::Bytes))
        .or_else(|| value.dyn_ref().and_then(texts).map(Into::into));
    converted.ok_or_else(|| {
        thrown(Error::invalid(
            "an argument has a type that no command takes",
        ))
    })
}

fn thrown(error: Error) -> JsValue {
    let (kind, condition) = (format!("{:?}", error.kind), JsValue::from(error.condition));
    Array::of4(
        &kind.into(),
        &error.message.into(),
        &condition,
        &error.is_transient.into(),
    )
    .into()
}
