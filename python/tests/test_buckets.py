"""A database in a real S3 server on loopback: SeaweedFS, if its `weed` is on the path or named by BROADHEAD_WEED."""

import contextlib
import http.client
import json
import os
import pathlib
import pickle
import shutil
import socket
import subprocess
import time

import pytest
from support import ROWS

import broadhead


def answers(port, method, path):
    with contextlib.suppress(OSError), contextlib.closing(http.client.HTTPConnection("127.0.0.1", port)) as server:
        server.request(method, path)
        return server.getresponse().status < 500
    return False


@pytest.fixture(scope="module")
def options(tmp_path_factory):
    weed = os.environ.get("BROADHEAD_WEED") or shutil.which("weed") or pytest.skip("SeaweedFS is not installed")
    folder = tmp_path_factory.mktemp("s3")
    keys = [{"accessKey": "key-of-the-tests", "secretKey": "secret-of-the-tests"}]
    identity = {"name": "tests", "credentials": keys, "actions": ["Admin", "Read", "Write", "List"]}
    (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
    with contextlib.ExitStack() as held:
        ports = [held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(8)]
    names = [f"-{service}.port{kind}" for service in ["s3", "filer", "master", "volume"] for kind in ["", ".grpc"]]
    # Without the first three it reports to its makers, and listens beyond loopback.
    flags = ["-master.telemetry=false", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-dir=.", "-master.peers=none"]
    flags += ["-s3", "-s3.config=s3.json", "-s3.port.iceberg=0", "-volume.max=100", "-volume.minFreeSpace=0"]
    flags += [f"{name}={port}" for name, port in zip(names, ports, strict=True)]
    with subprocess.Popen([weed, "server", *flags], cwd=folder, stderr=subprocess.DEVNULL) as server:
        try:
            for request in [(ports[2], "POST", "/buckets/library/"), (ports[0], "GET", "/")]:
                while not answers(*request):
                    assert server.poll() is None
                    time.sleep(0.1)
            yield {
                "endpoint": f"http://127.0.0.1:{ports[0]}",
                "allow_http": True,
                "access_key_id": "key-of-the-tests",
                "secret_access_key": "secret-of-the-tests",
                "cache_dir": folder / "cache",
            }
        finally:
            server.kill()
            for port in ports:
                for left in pathlib.Path("/tmp").glob(f"seaweedfs-*-{port}.sock"):
                    left.unlink()


def test_a_database_in_a_bucket_works_as_one_in_a_folder(options, docs):
    db = broadhead.connect("s3://library/db/", storage_options=options)
    remote = db.create_table("docs", ROWS, text="title^2,body", key="id")
    for table in [docs, remote]:
        table.add([{"id": 7, "title": "Owl", "body": "owls"}])
        table.delete("id = 2")
    for _ in range(3):
        assert remote.search("owl").to_list() == docs.search("owl").to_list()
    assert (db.location, db.table_names(), hasattr(db, "path")) == ("s3://library/db", ["docs"], False)
    assert len(pickle.loads(pickle.dumps(remote))) == len(docs)
    assert "secret" not in repr(db) + repr(remote)
    db.drop_table("docs")
    with pytest.raises(broadhead.TableNotFoundError):
        db.table("docs")


def test_bad_options_and_wrong_keys_are_named(options, tmp_path):
    for path, more in [
        ("s3://library/db", {"endpiont": "x"}),
        ("s3://library/db", {"cache_size": "9"}),
        (tmp_path, {}),
    ]:
        with pytest.raises(broadhead.InvalidInputError):
            broadhead.connect(path, storage_options=options | more)
    with pytest.raises(broadhead.StorageError, match=r"s3://library/db/t/broadhead\.manifest.*403"):
        broadhead.connect("s3://library/db", storage_options=options | {"secret_access_key": "not-the-one"}).table("t")
