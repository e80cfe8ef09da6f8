import io
import sys
import threading

from awmeta._r_bridge.calls import thread_safe_stderr


def test_only_the_calling_thread_reaches_the_r_console(monkeypatch):
    console, process = type("Console", (io.StringIO,), {"__module__": "rpytools"})(), io.StringIO()
    monkeypatch.setattr(sys, "stderr", console)
    monkeypatch.setattr(sys, "__stderr__", process)
    with thread_safe_stderr():
        sys.stderr.write("caller")
        worker = threading.Thread(target=lambda: sys.stderr.write("worker"))
        worker.start()
        worker.join()
    assert (console.getvalue(), process.getvalue()) == ("caller", "worker")
