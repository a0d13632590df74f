"""Python processes that are spared their imports, for tests that are not about starting up.

Each is forked from a server that has done those imports once. It is then orphaned, and Linux makes
it a child of the test's process, so signals, exit statuses and `os.getppid` work as they always do.
"""

import atexit
import ctypes
import gc
import inspect
import json
import os
import runpy
import socket
import subprocess
import sys
import threading
import time
import traceback
from contextlib import suppress
from functools import cache
from importlib import import_module

# What a controller of real instruments imports.
ON_THE_WIRE = ("hil.runs.manual", "drivers.pluto", "drivers.scpi", "adi", "pyvisa_py")

_PR_SET_CHILD_SUBREAPER = 36
_MOST_BYTES, _MOST_FILES = 1 << 17, 16
_one_request = threading.Lock()


class WarmPython(subprocess.Popen):
    """`Popen` for `python -c CODE ...` and `python [-P] -m MODULE ...`, with `imports` done."""

    def __init__(self, *arguments, imports=(), **options):
        self._imports = imports
        super().__init__(*arguments, **options)

    def _execute_child(self, *arguments):
        if sys.platform != "linux":
            return super()._execute_child(*arguments)
        given = inspect.signature(super()._execute_child).bind(*arguments).arguments
        assert given["args"][0] == sys.executable
        ends = [given[name] for name in ("p2cread", "c2pwrite", "errwrite")]
        files = {n: n if end == -1 else end for n, end in enumerate(ends)}
        files |= {n: n for n in given["pass_fds"]}
        request = {
            "words": list(map(str, given["args"][1:])),
            "imports": self._imports,
            "folder": os.path.abspath(given["cwd"] or "."),  # noqa: PTH100
            "environment": dict(given["env"] or os.environ),
            "session": given["start_new_session"],
            "numbers": list(files),
        }
        with _one_request:
            socket.send_fds(_server(), [json.dumps(request).encode()], list(files.values()))
            self.pid, self._child_created = int(_server().recv(32)), True
        pipes = ("p2cread", "p2cwrite", "c2pread", "c2pwrite", "errread", "errwrite")
        return self._close_pipe_fds(*(given[name] for name in pipes))


@cache
def _server():
    """The line to it. It ends when that closes."""
    assert ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0))) == 0
    ours, its = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with its:
        words = [sys.executable, "-P", __file__, str(its.fileno())]
        nothing = dict.fromkeys(("stdin", "stdout"), subprocess.DEVNULL)
        process = subprocess.Popen(words, pass_fds=[its.fileno()], **nothing)
    atexit.register(lambda: (ours.close(), process.wait()))
    return ours


def _serve(line):
    while (received := socket.recv_fds(line, _MOST_BYTES, _MOST_FILES))[0]:
        request, files, tester = json.loads(received[0]), received[1], os.getppid()
        gc.disable()
        for name in request["imports"]:
            with suppress(Exception):  # the child fails in its turn, as it would have
                import_module(name)
        gc.freeze()
        gc.enable()
        if middle := os.fork():
            for file in files:
                os.close(file)
            os.waitpid(middle, 0)
            continue
        if os.fork():
            os._exit(0)
        while os.getppid() != tester:
            time.sleep(0.001)
        if request["session"]:
            os.setsid()
        line.send(str(os.getpid()).encode())
        line.close()
        _take_over(request, files)
        _end(_run(request["words"]))
    os._exit(0)


def _take_over(request, files):
    import fcntl

    above = max(*request["numbers"], *files) + 1
    aside = [fcntl.fcntl(file, fcntl.F_DUPFD, above) for file in files]
    for file in files:
        os.close(file)
    for number, file in zip(request["numbers"], aside, strict=True):
        os.dup2(file, number)
        os.close(file)
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        stream = os.fdopen(number, "w" if number else "r", 1, "utf-8", closefd=False)
        setattr(sys, name, stream)
        setattr(sys, f"__{name}__", stream)
    os.chdir(request["folder"])
    os.environ.clear()
    os.environ.update(request["environment"])
    sys.path[:0] = os.environ.get("PYTHONPATH", "").split(os.pathsep)


def _run(words):
    """The exit status."""
    if words[0] != "-P":
        sys.path.insert(0, "")
    option, subject, *rest = words[words[0] == "-P" :]
    sys.argv = [option, *rest]
    try:
        if option == "-c":
            exec(subject, {"__name__": "__main__"})
        else:
            sys.modules.pop(subject, None)
            runpy.run_module(subject, run_name="__main__", alter_sys=True)
    except SystemExit as ended:
        if isinstance(ended.code, int | None):
            return ended.code or 0
        print(ended.code, file=sys.stderr)
        return 1
    except BaseException:
        traceback.print_exc()
        return 1
    return 0


def _end(status):
    """As Python ends, short of freeing every object, which would take longer than most tests."""
    try:
        threading._shutdown()
        atexit._run_exitfuncs()
        sys.stdout.flush()
    finally:
        os._exit(status)


if __name__ == "__main__":
    _serve(socket.socket(fileno=int(sys.argv[1])))
