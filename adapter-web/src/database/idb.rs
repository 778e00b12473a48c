//! IndexedDB as a sorted map of bytes.

use js_sys::{Array, Function, Object, Promise, Reflect, Uint8Array};
use wasm_bindgen::prelude::*;
use wasm_bindgen_futures::JsFuture;
use web_sys::{
    AbortSignal, IdbDatabase, IdbFactory, IdbKeyRange, IdbObjectStore, IdbRequest, IdbTransaction,
    IdbTransactionMode,
};

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(catch, js_namespace = ["navigator", "locks"], js_name = request)]
    fn request_lock(name: &str, options: &Object, granted: &JsValue) -> Result<Promise, JsValue>;
}

pub(super) type Outcome<T> = Result<T, JsValue>;

pub(super) struct Connection {
    database: IdbDatabase,
    _lock: Lock,
}

/// Lets the next tab in when it is dropped.
struct Lock(Function);

impl Connection {
    /// Gives nothing if another tab has it.
    pub(super) async fn open(name: &str) -> Outcome<Option<Self>> {
        let factory = Reflect::get(&js_sys::global(), &"indexedDB".into())?;
        let factory: IdbFactory = factory.dyn_into().or(Err("there is no IndexedDB here"))?;
        let Some(_lock) = lock(name).await? else {
            return Ok(None);
        };
        let request = factory.open_with_u32(name, VERSION)?;
        let opening = request.clone();
        let create = Closure::<dyn FnMut() -> Outcome<()>>::new(move || {
            opening
                .result()?
                .unchecked_into::<IdbDatabase>()
                .create_object_store(STORE)
                .map(drop)
        });
        request.set_onupgradeneeded(Some(create.as_ref().unchecked_ref()));
        let database = result(Ok(request.into())).await?.unchecked_into();
        Ok(Some(Self { database, _lock }))
    }

    pub(super) fn read(&self) -> Outcome<Map> {
        Ok(Map(self
            .database
            .transaction_with_str(STORE)?
            .object_store(STORE)?))
    }

    /// Makes all of the changes that `change` asks for, or none.
    pub(super) async fn write(&self, change: impl FnOnce(&Map) -> Outcome<()>) -> Outcome<()> {
        // The default does not wait for the disk, and web-sys cannot ask for more.
        let begin: Function = Reflect::get(&self.database, &"transaction".into())?.unchecked_into();
        let options = Object::new();
        Reflect::set(&options, &"durability".into(), &"strict".into())?;
        let mode = IdbTransactionMode::Readwrite.into();
        let transaction: IdbTransaction = begin
            .call3(&self.database, &STORE.into(), &mode, &options)?
            .unchecked_into();
        change(&Map(transaction.object_store(STORE)?))
            .inspect_err(|_| drop(transaction.abort()))?;
        let end = Promise::new(&mut |resolve, reject| {
            transaction.set_oncomplete(Some(&resolve));
            transaction.set_onabort(Some(&reject));
        });
        let error = |_| Reflect::get(&transaction, &"error".into()).unwrap_or_default();
        JsFuture::from(end).await.map(drop).map_err(error)
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.database.close();
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        let _ = self.0.call0(&JsValue::NULL);
    }
}

/// A page that is being reloaded needs a moment to let go.
async fn lock(name: &str) -> Outcome<Option<Lock>> {
    let (options, mut release) = (Object::new(), None);
    Reflect::set(
        &options,
        &"signal".into(),
        &AbortSignal::timeout_with_u32(2000),
    )?;
    let held = Promise::new(&mut |resolve, _| release = Some(Lock(resolve)));
    let mut asked = Err(JsValue::NULL);
    let granted = Promise::new(&mut |resolve, _| {
        let held = held.clone();
        let grant = Closure::once_into_js(move || resolve.call0(&JsValue::NULL).map(|_| held));
        asked = request_lock(name, &options, &grant);
    });
    let asked = asked.or(Err("there are no Web Locks here, as on a page without TLS"))?;
    let is_granted = JsFuture::from(Promise::race(&Array::of2(&granted, &asked)))
        .await
        .is_ok();
    Ok(release.filter(|_| is_granted))
}

/// The object store, within one transaction. Each read is asked for at once, and not when it is awaited.
pub(super) struct Map(IdbObjectStore);

impl Map {
    pub(super) fn get(&self, key: &[u8]) -> impl Future<Output = Outcome<Option<Vec<u8>>>> + use<> {
        let value = result(self.0.get(&Uint8Array::from(key)));
        async {
            Ok(Some(value.await?)
                .filter(|it| !it.is_undefined())
                .map(bytes))
        }
    }

    /// The first keys after `low` and before `high`.
    pub(super) fn keys(
        &self,
        low: &[u8],
        high: &[u8],
        limit: usize,
    ) -> impl Future<Output = Outcome<Vec<Vec<u8>>>> + use<> {
        let range = IdbKeyRange::bound_with_lower_open_and_upper_open(
            &Uint8Array::from(low),
            &Uint8Array::from(high),
            true,
            true,
        );
        // To IndexedDB, a limit of 0 is none.
        let count = limit.clamp(1, i32::MAX as usize) as u32;
        let keys = result(range.and_then(|it| self.0.get_all_keys_with_key_and_limit(&it, count)));
        async move {
            Ok(keys
                .await?
                .unchecked_into::<Array>()
                .iter()
                .take(limit)
                .map(bytes)
                .collect())
        }
    }

    /// Without a value, the key is deleted.
    pub(super) fn set(&self, key: &[u8], value: Option<&[u8]>) -> Outcome<()> {
        let key = Uint8Array::from(key);
        value
            .map_or_else(
                || self.0.delete(&key),
                |it| self.0.put_with_key(&Uint8Array::from(it), &key),
            )
            .map(drop)
    }
}

fn result(request: Outcome<IdbRequest>) -> impl Future<Output = Outcome<JsValue>> {
    let asked = request.map(|request| {
        let end = Promise::new(&mut |resolve, _| {
            request.set_onsuccess(Some(&resolve));
            request.set_onerror(Some(&resolve));
        });
        (request, end)
    });
    async {
        let (request, end) = asked?;
        JsFuture::from(end).await?;
        match Reflect::get(&request, &"error".into())? {
            error if error.is_null() => request.result(),
            error => Err(error),
        }
    }
}

fn bytes(value: JsValue) -> Vec<u8> {
    Uint8Array::new(&value).to_vec()
}

const VERSION: u32 = 1;
const STORE: &str = "records";
