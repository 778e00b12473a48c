use std::any::{Any, TypeId};

/// At most one value of each type: what modules keep for a session, an account or the server.
#[derive(Default)]
pub(crate) struct Slots(Vec<(TypeId, Box<dyn Any + Send>)>);

impl Slots {
    pub(crate) fn get<T: Any>(&self) -> Option<&T> {
        self.0[self.position::<T>()?].1.downcast_ref()
    }

    pub(crate) fn get_or_default<T: Any + Default + Send>(&mut self) -> &mut T {
        let index = self.position::<T>().unwrap_or_else(|| {
            self.0.reserve_exact(1);
            self.0.push((TypeId::of::<T>(), Box::<T>::default()));
            self.0.len() - 1
        });
        self.0[index]
            .1
            .downcast_mut()
            .expect("the id is the type's")
    }

    fn position<T: Any>(&self) -> Option<usize> {
        self.0.iter().position(|slot| slot.0 == TypeId::of::<T>())
    }
}
