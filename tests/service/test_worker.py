import signal
import sys
import threading
import time

import pytest

from labctl.service.worker import Worker


@pytest.fixture
def worker():
    worker = Worker(4, lambda: None, 10)
    worker.start()
    yield worker
    worker.stop()


def test_ctrl_c_does_not_close_the_bench_under_the_job_in_hand(worker):
    started = threading.Event()

    def job():
        started.set()
        time.sleep(0.1)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        time.sleep(0.1)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        outcome = worker.submit(job)
        started.wait(20)
        worker.stop()
    except KeyboardInterrupt:
        pytest.fail("the stop was cut short")
    finally:
        signal.signal(signal.SIGINT, before)
    assert outcome.done()


def test_the_thread_outlives_a_cancelled_job_and_one_that_exits(worker):
    release, done = threading.Event(), []
    worker.submit(lambda: release.wait(20))
    assert worker.submit(lambda: done.append("cancelled")).cancel()
    release.set()
    assert isinstance(worker.submit(sys.exit).exception(20), SystemExit)
    assert worker.submit(done.copy).result(20) == []
