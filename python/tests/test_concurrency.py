"""Threads, signals, asyncio and other processes. The work here never ends by itself, so no test needs a clock."""

import asyncio
import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import ENDLESS, HANG_SECONDS, ids, python

import broadhead


def test_threads_share_a_table_while_it_is_written(db, docs):
    def work(number):
        docs.add([{"id": 100 + number, "title": f"bird{number}"}])
        own = db.sql("SELECT n FROM frame", tables={"frame": [{"n": number}]})
        return ids(docs.search(f"bird{number}")) + ids(own, "n")

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(16))) == [[100 + number, number] for number in range(16)]


def test_a_cancelled_join_leaves_the_threads_free():
    """Each batch of this join takes very long, so it must be stopped in the middle of one."""
    program = """
        import asyncio, os, time
        import broadhead
        db = broadhead.connect()
        db.create_table("docs", ["owl elm " * 200] * 4000)
        db.sql("CREATE TEMPORARY TABLE alerts AS SELECT 'yew' || value AS words FROM generate_series(1, 8000)")
        join = "SELECT count(*) FROM docs JOIN alerts ON matches(docs.text, alerts.words)"
        for _ in range(os.cpu_count()):
            try:
                asyncio.run(asyncio.wait_for(broadhead.to_thread(db.sql, join), 0.5))
            except asyncio.TimeoutError:
                pass
        print(db.sql("SELECT 1 AS one").to_list())
        db.close()
        def is_busy():
            before = time.process_time()
            time.sleep(0.3)
            return time.process_time() - before > 0.005
        while is_busy():
            pass
    """
    assert python(program) == "[{'one': 1}]\n"


async def test_the_loop_runs_meanwhile_and_cancelling_stops_the_work(db, docs):
    started, ended = threading.Event(), threading.Event()

    def work():
        try:
            started.set()
            db.sql(ENDLESS)
        finally:
            ended.set()

    task = asyncio.create_task(broadhead.to_thread(work))
    await asyncio.to_thread(started.wait)
    assert ids(await broadhead.to_thread(docs.search, "elm")) == [3]
    assert not ended.is_set()
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert await asyncio.to_thread(ended.wait, HANG_SECONDS)


@pytest.mark.parametrize(
    "work",
    [
        f"db.sql({ENDLESS!r})",
        "len(db.sql('SELECT 1 FROM generate_series(1, 1000000000000) WHERE value < 20000 OR value % 7 = 8'))",
        f"docs.search('owl', where='_id < ({ENDLESS})')",
        f"docs.search_many(['owl'] * 9, where='_id < ({ENDLESS})')",
        "docs.add(itertools.repeat({'text': 'elm'}))",
        f"db.sql('INSERT INTO docs (text) {ENDLESS}')",
    ],
)
def test_ctrl_c_stops_the_work_and_loses_nothing(work):
    program = f"""
        import itertools, os, signal, threading
        import broadhead
        signal.signal(signal.SIGINT, signal.default_int_handler)
        db = broadhead.connect()
        docs = db.create_table("docs", ["owl"])
        try:
            threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT]).start()
            {work}
        except KeyboardInterrupt:
            print(len(docs), docs.add(["yew"]), len(docs.search("owl")))
    """
    assert python(program) == "1 1 1\n"


def test_a_forked_child_gets_an_error_and_leaves_its_parent_whole():
    program = """
        import os, sys
        import broadhead
        db = broadhead.connect()
        docs = db.create_table("docs", ["owl"])
        held, unread = docs.search("owl"), db.sql("SELECT * FROM generate_series(1, 99999)")
        if os.fork() == 0:
            uses = [lambda: docs.search("a"), lambda: docs.add(["a"]), unread.to_list, broadhead.connect, docs.__len__]
            for use in uses:
                try:
                    use()
                except broadhead.ForkError as error:
                    print("spawn" in str(error), end=" ")
            print(len(held), "owl" in repr(held), flush=True)
            sys.exit()
        print(os.wait()[1], len(docs.search("owl")), len(unread))
    """
    assert python(program) == "True True True True True 1 True\n0 1 99999\n"


def test_a_fork_before_any_work_does_no_harm(db, docs):
    program = """
        import multiprocessing, sys
        import broadhead
        docs = broadhead.connect(sys.argv[1]).table("docs")
        def count(query):
            return len(docs.search(query))
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(pool.map(count, ["owl", "elm"]))
    """
    assert python(program, db.path) == "[2, 1]\n"


def test_a_table_and_an_error_travel_between_processes(docs):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply_async(len, [docs]).get(HANG_SECONDS) == 3
        with pytest.raises(broadhead.InvalidInputError, match="nothing"):
            pool.apply_async(docs.delete, ["nothing"]).get(HANG_SECONDS)
    assert len(docs) == 3


def test_the_interpreter_exits_while_a_daemon_thread_works():
    program = f"""
        import threading, time
        import broadhead
        db = broadhead.connect()
        docs = db.create_table("docs", ["owl"])
        threading.Thread(target=db.sql, args=[{ENDLESS!r}], daemon=True).start()
        threading.Thread(target=lambda: all(docs.search("owl") for _ in iter(int, 1)), daemon=True).start()
        time.sleep(0.3)
        print("done")
    """
    assert python(program) == "done\n"
