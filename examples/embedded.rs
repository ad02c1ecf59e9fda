//! Broadhead inside a program of your own: `cargo run --example embedded`.

use broadhead::Database;
use broadhead::datafusion::arrow::util::pretty::print_batches;
use broadhead::datafusion::error::Result;
use broadhead::datafusion::physical_plan::common::collect;
use broadhead::datafusion::prelude::SessionContext;

#[tokio::main]
async fn main() -> Result<()> {
    let folder = std::env::temp_dir().join(format!("broadhead-example-{}", std::process::id()));

    // A database is a folder of tables.
    let session = Database::open(&folder)?.session();
    session
        .sql(
            "CREATE TABLE birds (id INT, name TEXT, notes TEXT) WITH (text = 'name^2,notes', key = 'id') AS VALUES
               (1, 'Barn owl', 'Hunts voles at night, by ear alone'),
               (2, 'Kestrel', 'Hovers over verges by day, hunting voles'),
               (3, 'Nightjar', 'Catches moths at night')",
        )
        .await?;

    // A prepared search keeps its plan, and sees every later write.
    let best = session.prepare("SELECT name, _score FROM search('birds', $1) ORDER BY _score DESC LIMIT $2").await?;
    session.sql("INSERT INTO birds VALUES (4, 'Tawny owl', 'Hunts in woods at night')").await?.collect().await?;
    for query in ["owls that hunt voles", "moth"] {
        println!("{query}");
        print_batches(&collect(best.execute(vec![query.into(), 2.into()]).await?).await?)?;
    }

    // The same table in a DataFusion context of your own, joined to your other data.
    let context = SessionContext::new();
    broadhead::register(&context)?;
    let location = folder.join("birds").display().to_string().replace('\'', "''");
    context.sql(&format!("CREATE EXTERNAL TABLE birds STORED AS BROADHEAD LOCATION '{location}'")).await?;
    context.sql("CREATE TABLE sightings (bird INT, place TEXT) AS VALUES (1, 'Mill lane'), (3, 'The heath')").await?;
    let seen = "SELECT name, place FROM search('birds', 'night') JOIN sightings ON bird = id ORDER BY _score DESC";
    context.sql(seen).await?.show().await?;

    Ok(std::fs::remove_dir_all(folder)?)
}
