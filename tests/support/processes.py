"""Running gradnode as users do, on loopback."""

import http.client
import itertools
import json
import os
import socket
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

import psutil

GRADNODE = Path(sys.executable).with_name("gradnode")

# Below the range from which the kernel picks, and apart for each test worker.
_PORTS = itertools.count(20_000 + 500 * int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]))


def free_port():
    while True:
        with suppress(OSError), socket.create_server(("127.0.0.1", port := next(_PORTS))):
            return port


def free_address():
    return f"tcp://127.0.0.1:{free_port()}"


def hub_table():
    return {"http": f"127.0.0.1:{free_port()}", "listen": free_address()}


def run(*arguments, status=0):
    result = subprocess.run([GRADNODE, *map(str, arguments)], capture_output=True, text=True)
    assert result.returncode == status, result.stdout + result.stderr
    assert "Traceback" not in result.stderr, result.stderr
    return result


def wait_until(condition, timeout_s=90):
    deadline_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "the condition did not come true in time"
        time.sleep(0.05)
    return result


def ask(hub, path="/api/groups"):
    """The hub's answer, or None while it is not up."""
    with suppress(OSError), closing(http.client.HTTPConnection(hub["http"], timeout=5)) as link:
        link.request("GET", path)
        return json.load(link.getresponse())
    return None


def call(hub, path, body=None, **headers):
    """The status and the body of a GET, or of a POST if there is a body."""
    raw = json.dumps(body) if isinstance(body, dict) else body
    with closing(http.client.HTTPConnection(hub["http"], timeout=30)) as link:
        link.request("GET" if body is None else "POST", path, raw, headers)
        response = link.getresponse()
        is_json = "json" in response.headers.get("Content-Type", "")
        return response.status, json.load(response) if is_json else response.read()


def wait_for_group(hub, name, condition):
    def standing():
        answer = ask(hub)
        return answer and condition(answer["groups"][name]) and answer["groups"][name]

    return wait_until(standing)


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


class Launcher:
    def __init__(self, folder):
        self._folder, self._processes = folder, []

    def start(self, *arguments):
        log = self._folder / f"{len(self._processes)}-{arguments[0]}.log"
        with log.open("w") as output:
            process = psutil.Popen(
                [GRADNODE, *map(str, arguments)],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        process.log = log
        self._processes.append(process)
        return process

    def kill_all(self):
        for process in self._processes:
            with suppress(psutil.NoSuchProcess):
                for one in [process, *process.children(recursive=True)]:
                    one.kill()
            process.wait()
            print(process.log.read_text())
            assert "Traceback" not in process.log.read_text()
