//! The SQL that the project publishes must run.

use super::*;

/// A line that each file of `sql/` must print.
const SCRIPTS: [(&str, &str); 11] = [
    ("highlight.sql", "How owls hunt in the dark,"),
    ("hybrid.sql", "title,score\nThe cuttlefish's disguises,0.0328\n"),
    ("long-queries.sql", "title\nBats see with sound\n"),
    ("postings.sql", "term,df\nsun,"),
    ("predicates.sql", "baker,Why bread rises\n"),
    (
        "query-language.sql",
        "title\nHow birds find their way\nThe northern lights\ntitle\nSea otters and kelp forests\n",
    ),
    ("sampling.sql", "topic,matches\n"),
    ("search.sql", "id,title,score\n1,Why octopuses change colour,"),
    ("shards.sql", "The chemistry of browning,"),
    ("tput.sql", "id,score\n6,"),
    ("writes.sql", "id,body\n100,A salamander that can grow a lost limb again.\ncount\n"),
];

/// Runs a script from the root of the repository, on a new database.
fn run_script(script: &Path) -> String {
    let desk = Desk::new();
    let mut command = desk.command(&["sql", "--format", "csv", "-f"]);
    succeeded(command.arg(script).arg(desk.path().join("db")).current_dir(ROOT).output().unwrap()).out
}

#[test]
fn the_files_of_the_sql_folder_run() {
    let folder = Path::new(ROOT).join("sql");
    let names = fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let mut names: Vec<_> = names.filter(|name| name.ends_with(".sql")).collect();
    names.sort();
    assert_eq!(names, SCRIPTS.map(|(name, _)| name));
    for (name, expected) in SCRIPTS {
        assert_holds(&run_script(&folder.join(name)), expected);
    }
}

#[test]
fn the_sql_of_the_readme_runs() {
    let readme = fs::read_to_string(Path::new(ROOT).join("README.md")).unwrap().replace('\r', "");
    let blocks: Vec<_> = readme.split("```sql\n").skip(1).map(|rest| rest.split_once("```").unwrap().0).collect();
    let desk = Desk::new();
    desk.write("readme.sql", blocks.join("\n;\n"));
    assert_holds(&run_script(&desk.path().join("readme.sql")), "_score");
}
