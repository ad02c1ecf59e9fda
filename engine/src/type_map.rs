//! One value of each type, made when it is first asked for.

use std::any::Any;
use std::sync::OnceLock;

/// Lets a layer keep its cache in a structure of a layer below, which cannot name the cache's type.
#[derive(Debug, Default)]
pub(crate) struct TypeMap(OnceLock<(Box<dyn Any + Send + Sync>, Box<TypeMap>)>);

impl TypeMap {
    pub fn get<T: Any + Default + Send + Sync>(&self) -> &T {
        let (value, rest) = self.0.get_or_init(|| (Box::new(T::default()), Box::default()));
        value.downcast_ref().unwrap_or_else(|| rest.get())
    }
}
