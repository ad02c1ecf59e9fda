"""What tools that browse a database ask."""

import pyarrow as pa
import pytest
from harness import descriptor, fetch, field, rows


def test_server_info(connection):
    assert connection.adbc_get_info()["vendor_name"] == "Broadhead"
    assert connection.adbc_get_table_types() == ["TABLE", "VIEW"]
    assert (connection.adbc_current_catalog, connection.adbc_current_db_schema) == ("broadhead", "public")


def test_objects_down_to_columns(connection):
    rows(connection, "CREATE VIEW owl_ids AS SELECT id FROM owls")
    (catalog,) = connection.adbc_get_objects(table_name_filter="owl%").read_all().to_pylist()
    (schema,) = catalog["catalog_db_schemas"]
    assert (catalog["catalog_name"], schema["db_schema_name"]) == ("broadhead", "public")
    assert {
        table["table_name"]: (table["table_type"], [column["column_name"] for column in table["table_columns"]])
        for table in schema["db_schema_tables"]
    } == {"owls": ("TABLE", ["id", "body"]), "owl_ids": ("VIEW", ["id"])}


def test_table_schema(connection):
    assert connection.adbc_get_table_schema("owls") == pa.schema([("id", pa.int64()), ("body", pa.string())])


def test_the_key_is_the_primary_key(client):
    keys = fetch(client, descriptor("CommandGetPrimaryKeys", field(3, "owls")))
    assert (keys["column_name"].to_pylist(), keys["key_sequence"].to_pylist()) == (["id"], [1])
    assert fetch(client, descriptor("CommandGetPrimaryKeys", field(3, "missing"))).num_rows == 0


@pytest.mark.parametrize("name", ["CommandGetImportedKeys", "CommandGetExportedKeys", "CommandGetCrossReference"])
def test_there_are_no_foreign_keys(client, name):
    assert fetch(client, descriptor(name, field(3, "owls"))).shape == (0, 13)


def test_every_listed_type_is_a_type(connection, client):
    names = fetch(client, descriptor("CommandGetXdbcTypeInfo"))["type_name"].to_pylist()
    assert "VARCHAR" in names
    casts = ", ".join(f"CAST(NULL AS {name}) AS c{index}" for index, name in enumerate(names))
    assert rows(connection, f"SELECT {casts}") == [(None,) * len(names)]


def test_plain_flight_lists_tables_and_actions(client):
    (owls,) = (info for info in client.list_flights() if info.descriptor.path == [b"owls"])
    assert client.do_get(owls.endpoints[0].ticket).read_all().schema == owls.schema
    assert "CancelFlightInfo" in [action.type for action in client.list_actions()]
