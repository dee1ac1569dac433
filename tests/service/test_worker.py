import threading

import pytest

from labctl.service.worker import Worker


def test_an_exit_waits_for_the_job_in_hand(monkeypatch):
    begun, may_end = threading.Event(), threading.Event()
    worker = Worker(1, lambda: None, 60)
    worker.start()
    job = worker.submit(lambda: begun.set() or may_end.wait(10))
    begun.wait()
    wait, signals = worker._has_stopped.wait, [SystemExit(143)]

    def interrupted_once():
        if signals:
            raise signals.pop()
        may_end.set()
        wait()

    monkeypatch.setattr(worker._has_stopped, "wait", interrupted_once)
    with pytest.raises(SystemExit):
        worker.stop()
    assert job.done()
