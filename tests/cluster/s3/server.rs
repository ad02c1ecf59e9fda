//! A real S3 server on loopback: SeaweedFS, whose program is `weed`.

use std::io::Write;
use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use super::http::ask;

pub const ACCESS_KEY: &str = "key-of-the-tests";
pub const SECRET_KEY: &str = "secret-of-the-tests";
pub const BUCKET: &str = "library";

/// Runs the server until its own input ends, which is when the tests' process does, and then tidies up.
const KEEPER: &str = r#"
trap "" HUP INT TERM; folder=$1; sockets=$2; shift 2; cd "$folder"
"$@" </dev/null >log 2>&1 &
read -r _; kill -KILL $!; wait; cd /; rm -rf "$folder"
for port in $sockets; do rm -f /tmp/seaweedfs-*-"$port".sock; done"#;

/// The port of the process's one server. None if `weed` is neither named by `BROADHEAD_WEED` nor on the path.
pub fn port() -> Option<u16> {
    static SERVER: LazyLock<Option<(u16, Child)>> = LazyLock::new(start);
    SERVER.as_ref().map(|(port, _)| *port)
}

fn start() -> Option<(u16, Child)> {
    let named = std::env::var_os("BROADHEAD_WEED");
    let on_path = || {
        std::env::split_paths(&std::env::var_os("PATH")?).map(|folder| folder.join("weed")).find(|file| file.is_file())
    };
    let Some(weed) = named.or_else(|| on_path().map(Into::into)) else {
        // Past the capture of the test's output.
        writeln!(std::io::stderr(), "the tests on a bucket are skipped: they need SeaweedFS's `weed`").ok();
        return None;
    };
    let folder = tempfile::tempdir().unwrap().keep();
    let keys = serde_json::json!([{"accessKey": ACCESS_KEY, "secretKey": SECRET_KEY}]);
    let identity =
        serde_json::json!({"name": "tests", "credentials": keys, "actions": ["Admin", "Read", "Write", "List"]});
    std::fs::write(folder.join("s3.json"), serde_json::json!({"identities": [identity]}).to_string()).unwrap();

    let listeners = [(); 8].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    let ports = listeners.map(|listener| listener.local_addr().unwrap().port());
    let mut command = Command::new("sh");
    command.args(["-c", KEEPER, "sh"]).arg(&folder).arg(ports.map(|port| port.to_string()).join(" ")).arg(weed);
    // Without these it reports to its makers, and listens beyond loopback.
    command.args(["server", "-master.telemetry=false", "-ip=127.0.0.1", "-ip.bind=127.0.0.1"]);
    command.args(["-dir=.", "-master.peers=none", "-s3", "-s3.config=s3.json", "-s3.port.iceberg=0"]);
    command.args(["-volume.max=100", "-master.volumeSizeLimitMB=1024", "-volume.minFreeSpace=0"]);
    for (service, ports) in ["s3", "filer", "master", "volume"].iter().zip(ports.chunks(2)) {
        command.args([format!("-{service}.port={}", ports[0]), format!("-{service}.port.grpc={}", ports[1])]);
    }
    let keeper = command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();

    // A folder of its filer is a bucket.
    let (started, make_bucket) = (Instant::now(), format!("POST /buckets/{BUCKET}/"));
    for (port, request, status) in [(ports[2], make_bucket.as_str(), " 201 "), (ports[0], "GET /", " ")] {
        let head = format!("{request} HTTP/1.1\r\nHost: 127.0.0.1:{port}\r\nContent-Length: 0\r\n\r\n");
        while !ask(port, &head, &[]).is_ok_and(|answer| String::from_utf8_lossy(&answer).contains(status)) {
            assert!(started.elapsed() < Duration::from_secs(300), "{:?}", std::fs::read_to_string(folder.join("log")));
            std::thread::sleep(Duration::from_millis(100));
        }
    }
    Some((ports[0], keeper))
}
