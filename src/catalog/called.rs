//! DataFusion looks up every name after `FROM` as a table, even that of a function which is called there. In a bucket
//! that would cost each search a request for a table called `search`.

use std::cell::RefCell;
use std::ops::ControlFlow;

use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{ObjectName, TableFactor, Visit, Visitor};

tokio::task_local!(static CALLED: RefCell<Vec<String>>);

/// The names that a statement only calls.
pub(crate) fn only_called(statement: &Statement) -> Vec<String> {
    let mut names = Names::default();
    match statement {
        Statement::Statement(inner) => _ = inner.visit(&mut names),
        Statement::Explain(explain) => return only_called(&explain.statement),
        _ => {}
    }
    let count = |names: &[String], name: &String| names.iter().filter(|own| *own == name).count();
    let mut only: Vec<String> = names.called.clone();
    only.sort_unstable();
    only.dedup();
    only.retain(|name| count(&names.called, name) == count(&names.all, name));
    only
}

/// While `planning` runs, the first look-up of each of `names` finds nothing. A later one is for a function's argument.
pub(crate) async fn passing_over<T>(names: Vec<String>, planning: impl Future<Output = T>) -> T {
    CALLED.scope(RefCell::new(names), planning).await
}

pub(super) fn is_passed_over(name: &str) -> bool {
    CALLED.try_with(|names| names.borrow_mut().extract_if(.., |own| own == name).count() > 0).unwrap_or(false)
}

#[derive(Default)]
struct Names {
    all: Vec<String>,
    called: Vec<String>,
}

impl Visitor for Names {
    type Break = ();

    fn pre_visit_relation(&mut self, name: &ObjectName) -> ControlFlow<()> {
        self.all.extend(name.0.last().and_then(|part| part.as_ident()).map(|name| name.value.to_lowercase()));
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, table: &TableFactor) -> ControlFlow<()> {
        if let TableFactor::Table { name, args: Some(_), .. } = table {
            self.called.push(name.to_string().to_lowercase());
        }
        ControlFlow::Continue(())
    }
}
