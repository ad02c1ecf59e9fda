"""Runs the real `broadhead serve` on loopback, and speaks the parts of Flight SQL that ADBC hides."""

import itertools
import os
import pathlib
import re
import resource
import subprocess
import time
import types
import urllib.request

import adbc_driver_flightsql.dbapi
import pyarrow as pa
import pyarrow.flight as flight

ROWS = "(1, 'owl owl owl'), (2, 'owl owl elm'), (3, 'owl elm elm')"


def command(folder, *flags):
    return [os.environ["BROADHEAD"], "serve", str(folder), *map(str, flags)]


def environment(**extra):
    return {name: value for name, value in os.environ.items() if not name.startswith("BROADHEAD_")} | extra


class Server:
    """A server process on free ports. Leaving its `with` block ends it."""

    def __init__(self, folder, *flags, port=0, limits=None, **variables):
        self.folder = folder
        self.log = folder.parent / f"{folder.name}.log"
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                command(folder, "--port", port, "--metrics-port", 0, *flags),
                stdout=subprocess.PIPE,
                stderr=log,
                env=environment(**variables),
                cwd=folder.parent,
                text=True,
            )
        for limit, most in (limits or {}).items():
            resource.prlimit(self.process.pid, limit, (most, most))
        self.greeting = self.process.stdout.readline() + self.process.stdout.readline()
        found = re.search(r"(grpc\S*://\S+).*(http://\S+)/metrics", self.greeting, re.DOTALL)
        assert found, self.log.read_text()
        self.uri, self.http = found.groups()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.communicate()
        assert "panicked" not in self.log.read_text()

    def connect(self, **options):
        return adbc_driver_flightsql.dbapi.connect(self.uri, db_kwargs=options, autocommit=True)

    def client(self, **options):
        return flight.connect(self.uri, **options)

    def get(self, path):
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(self.http + path) as response:
            return response.read().decode()

    def is_idle(self):
        """Whether the process takes next to no processor time."""

        def ticks():
            return sum(map(int, pathlib.Path(f"/proc/{self.process.pid}/stat").read_text().split()[13:15]))

        before = ticks()
        time.sleep(0.5)
        return ticks() - before <= 2

    def metric(self, name):
        lines = (line.rsplit(" ", 1) for line in self.get("/metrics").splitlines() if not line.startswith("#"))
        return sum(float(value) for key, value in lines if key.startswith(f"broadhead_{name}"))


def self_signed(folder, name):
    """The files of a new certificate for 127.0.0.1, and of its key."""
    certificate, key = folder / f"{name}.pem", folder / f"{name}.key"
    request = f"openssl req -x509 -nodes -days 1 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -subj /CN={name}"
    extensions = ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"]
    files = ["-out", certificate, "-keyout", key]
    subprocess.run([*request.split(), *extensions, *files], check=True, capture_output=True)
    return certificate, key


def eventually(condition):
    """Waits for something that the server does in the background."""
    give_up = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < give_up
        time.sleep(0.01)


def rows(connection, sql, *parameters):
    with connection.cursor() as cursor:
        cursor.execute(sql, parameters or None)
        return cursor.fetchall()


def ask(client, sql, options=None):
    """Sends SQL as a plain Flight ticket."""
    return client.do_get(flight.Ticket(sql), options).read_all()


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def field(number, value):
    """One protobuf field: an integer, a string, or bytes."""
    if isinstance(value, int):
        return varint(number << 3) + varint(value)
    value = value.encode() if isinstance(value, str) else value
    return varint(number << 3 | 2) + varint(len(value)) + value


def packed(name, *fields):
    """A Flight SQL message inside protobuf's `Any`."""
    return field(1, f"type.googleapis.com/arrow.flight.protocol.sql.{name}") + field(2, b"".join(fields))


def descriptor(name, *fields):
    return flight.FlightDescriptor.for_command(packed(name, *fields))


def fetch(client, request):
    return client.do_get(client.get_flight_info(request).endpoints[0].ticket).read_all()


def act(client, name, body=b"", options=None):
    return [result.body.to_pybytes() for result in client.do_action(flight.Action(name, body), options)]


def fields_of(message):
    """A protobuf message's fields by number, if all are strings or bytes."""
    found, rest = {}, iter(message)
    for tag in rest:
        length, shift = 0, 0
        for byte in rest:
            length, shift = length | (byte & 127) << shift, shift + 7
            if byte < 128:
                break
        found[tag >> 3] = bytes(itertools.islice(rest, length))
    return found


def prepare(client, sql):
    """The statement's handle, and the schemas of its columns and parameters."""
    (result,) = act(client, "CreatePreparedStatement", packed("ActionCreatePreparedStatementRequest", field(1, sql)))
    parts = fields_of(fields_of(result)[2])
    columns, parameters = (pa.ipc.read_schema(pa.py_buffer(parts[number])) for number in (2, 3))
    return types.SimpleNamespace(handle=parts[1], columns=columns, parameters=parameters)
