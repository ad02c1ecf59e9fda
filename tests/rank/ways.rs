//! The ways to run one statement, each of which must give the same rows in the same types.

use arrow_flight::Ticket;
use broadhead::Session;
use broadhead::datafusion::arrow::array::RecordBatch;
use broadhead::datafusion::arrow::datatypes::{DataType, Schema};
use broadhead::datafusion::common::tree_node::TreeNode;
use broadhead::datafusion::execution::SendableRecordBatchStream;
use broadhead::datafusion::physical_plan::execute_stream;
use broadhead::datafusion::scalar::ScalarValue;
use futures::TryStreamExt;

use crate::nodes::{Node, cluster, cluster_of};
use crate::s3::Site;
use crate::support::{Fixture, Rows, as_text, rows};

pub type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

#[derive(Clone, Copy, Debug)]
pub enum Way {
    RuleOff,
    RuleOn,
    /// With the marked literals as parameters. The third run is the first that finds a plan kept.
    Prepared,
    TwoNodes,
}

#[derive(Debug, PartialEq)]
pub struct Answer {
    pub types: Vec<DataType>,
    pub rows: Rows,
}

impl Answer {
    fn new(schema: &Schema, batches: &[RecordBatch]) -> Self {
        // Flight sends every kind of string as the plain one.
        let plain = |own: &DataType| if own.is_string() { DataType::Utf8 } else { own.clone() };
        Self { types: schema.fields().iter().map(|field| plain(field.data_type())).collect(), rows: as_text(batches) }
    }

    async fn of(stream: SendableRecordBatchStream) -> Outcome<Self> {
        Ok(Self::new(&stream.schema(), &stream.try_collect::<Vec<_>>().await?))
    }
}

/// One database, with sessions and two servers on it.
pub struct Ways {
    pub nodes: Vec<Node>,
    /// How many plans had a top-k search.
    pub cut: u64,
    pub fixture: Fixture,
}

impl Ways {
    /// `settings` hold for every way but [`Way::RuleOff`]. With `machines`, which are this one and the nodes', the
    /// database is in a bucket.
    pub async fn new(tables: &[String], settings: &[&str], sharded: bool, machines: Option<&[Site; 3]>) -> Self {
        let fixture = Fixture::in_bucket(machines.map(|machines| machines[0].url("db")), tables).await;
        let serve = |machine: &Site| {
            let mut command = machine.command();
            command.args(["serve", &machine.url("db")]);
            command
        };
        // Shards are dealt by the nodes' ports, and by chance the second node may get none.
        let nodes = loop {
            let nodes = match machines {
                Some(machines) => cluster_of(machines[1..].iter().map(serve).collect()).await,
                None => cluster(&[fixture.folder.path(); 2]).await,
            };
            if !sharded || nodes[0].sql("EXPLAIN SELECT id FROM docs").await.unwrap().concat().contains("OnNodes") {
                break nodes;
            }
        };
        for setting in settings {
            rows(&fixture.on, setting).await.unwrap();
            nodes[0].sql(setting).await.unwrap();
        }
        Self { nodes, cut: 0, fixture }
    }

    /// Runs `marked`, in which some literals stand between `‹` and `›`. `reset` is run before each run of it.
    pub async fn run(&mut self, way: Way, marked: &str, reset: Option<&str>) -> Outcome<Answer> {
        let Fixture { on, off, .. } = &self.fixture;
        let sql = literal(marked);
        if let Some(reset) = reset {
            rows(off, reset).await?;
        }
        match way {
            Way::RuleOff => Answer::of(off.sql(&sql).await?.execute_stream().await?).await,
            Way::RuleOn => {
                let plan = on.sql(&sql).await?.create_physical_plan().await?;
                self.cut += u64::from(plan.exists(|operator| Ok(operator.name() == "RankedSearchExec"))?);
                Answer::of(execute_stream(plan, on.context().task_ctx())?).await
            }
            Way::Prepared => third_run(on, marked, reset).await,
            Way::TwoNodes => {
                let mut stream = self.nodes[0].client().do_get(Ticket::new(sql)).await?;
                let batches: Vec<_> = (&mut stream).try_collect().await?;
                Ok(Answer::new(stream.schema().ok_or("no schema")?, &batches))
            }
        }
    }
}

async fn third_run(session: &Session, marked: &str, reset: Option<&str>) -> Outcome<Answer> {
    let (sql, values) = with_parameters(marked);
    let statement = session.prepare(&sql).await?;
    for _ in 0..2 {
        let result = statement.execute(values.clone()).await?;
        if let Some(reset) = reset {
            Answer::of(result).await?;
            rows(session, reset).await?;
        }
    }
    Answer::of(statement.execute(values).await?).await
}

pub fn literal(marked: &str) -> String {
    marked.replace(['‹', '›'], "")
}

/// Equal literals become one parameter, whatever stands around each.
fn with_parameters(marked: &str) -> (String, Vec<ScalarValue>) {
    let (mut sql, mut literals) = (String::new(), Vec::new());
    for (place, part) in marked.split(['‹', '›']).enumerate() {
        if place % 2 == 0 {
            sql += part;
            continue;
        }
        if !literals.contains(&part) {
            literals.push(part);
        }
        sql += &format!("${}", 1 + literals.iter().position(|known| *known == part).unwrap());
    }
    let value = |text: &str| match (text.strip_prefix('\''), text.parse::<i64>(), text.parse::<f64>()) {
        (Some(quoted), ..) => quoted.trim_end_matches('\'').into(),
        (_, Ok(integer), _) => integer.into(),
        (.., Ok(number)) => number.into(),
        _ if let Ok(numbers) = serde_json::from_str::<Vec<f64>>(text) => {
            let numbers: Vec<ScalarValue> = numbers.into_iter().map(Into::into).collect();
            ScalarValue::List(ScalarValue::new_list_nullable(&numbers, &DataType::Float64))
        }
        _ => ScalarValue::Null,
    };
    (sql, literals.into_iter().map(value).collect())
}
