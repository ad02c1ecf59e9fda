import pytest
from support import ARTICLES, ROWS

import broadhead


@pytest.fixture
def db():
    with broadhead.connect() as opened:
        yield opened


@pytest.fixture
def docs(db):
    return db.create_table("docs", ROWS, text="title^2,body", key="id")


@pytest.fixture
def articles(db):
    return db.create_table("articles", ARTICLES, text="title^2,body", key="id")
