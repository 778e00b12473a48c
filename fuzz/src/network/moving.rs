//! An account that is exported and imported gives the same export.

use std::sync::Arc;
use std::time::SystemTime;

use tercet::server::{AccountExport, AccountImport, Imported, MemoryStorage, Storage};
use tercet::xml::Element;
use tercet::{BareAddress, Rng};

pub(super) fn assert_moves(storage: Arc<dyn Storage>, account: &BareAddress) {
    let parts = export(storage, account);
    let (new, mut rng) = (Arc::new(MemoryStorage::new()), Rng::from_seed([1; 32]));
    let mut import =
        AccountImport::new(&*new, account.clone(), SystemTime::UNIX_EPOCH, &mut rng).unwrap();
    let store = |imported: Imported| {
        assert!(imported.left_out.is_empty(), "{:?}", imported.left_out);
        new.write(&imported.changes).unwrap();
        new.archive().unwrap().change(&imported.archived).unwrap();
    };
    parts.iter().for_each(|it| store(import.add(it).unwrap()));
    store(import.finish().unwrap());
    let mut again = export(new, account);
    // An import makes one from a vCard4.
    let is_card = |it: &Element| it.name() == "vCard";
    again.retain(|it| !is_card(it) || parts.iter().any(is_card));
    for (before, after) in parts.iter().zip(&again) {
        assert!(before == after, "{before}\nbecame\n{after}");
    }
    assert_eq!(parts.len(), again.len());
}

fn export(storage: Arc<dyn Storage>, account: &BareAddress) -> Vec<Element> {
    let export = AccountExport::new(storage, account.clone()).unwrap();
    export.map(Result::unwrap).collect()
}
