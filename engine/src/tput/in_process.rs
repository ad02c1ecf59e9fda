//! Sites within one process. They exchange the same encoded messages as nodes do.

use super::list::{Lists, Site};
use super::site::{Transport, Worker};
use super::wire::Item;
use crate::{Cancel, Result};

pub(super) struct InProcess<'a, I> {
    pub subject: &'a [u8],
    pub lists: &'a Lists<'a, I>,
    pub cancel: &'a Cancel,
}

impl<I: Item> InProcess<'_, I> {
    pub fn worker(&self, site: Site) -> Worker<'_, I> {
        Worker { site, subject: self.subject, lists: self.lists, transport: self, cancel: self.cancel }
    }
}

impl<I: Item> Transport for InProcess<'_, I> {
    fn call(&self, site: Site, request: Vec<u8>) -> Result<Vec<u8>> {
        self.worker(site).answer(&request)
    }
}
