"""Starts the roles as processes, restarts those that die, and leaves none behind."""

import os
import subprocess
import sys
import time
from types import TracebackType
from typing import Self

from ..protocol.base.errors import InputError
from .role import SUPERVISED_VARIABLE

# Quick after one crash, but a role that keeps failing must not hog the machine.
_FIRST_BACK_OFF_S, _LONGEST_BACK_OFF_S = 0.5, 30.0
_STEADY_AFTER_S = 60.0  # a role that ran so long is not in a crash loop, and restarts quickly again
_STOP_TIMEOUT_S = 10.0  # for all roles to write what they hold, before they are killed


class _Child:
    def __init__(self, name: str, arguments: list[str]) -> None:
        self.name, self._arguments = name, arguments
        self._back_off_s = _FIRST_BACK_OFF_S
        self._restart_s: float | None = None
        self._is_first_run = True
        self._start()

    def tend(self) -> None:
        now_s = time.monotonic()
        status = self.process.poll()
        if status is None:
            return
        if self._restart_s is None:
            # Later on, one role's trouble must not stop the others from recording.
            if status == 2 and self._is_first_run:
                raise InputError(f"the {self.name} could not start; its reason is above")
            if now_s - self._started_s > _STEADY_AFTER_S:
                self._back_off_s = _FIRST_BACK_OFF_S
            print(
                f"gradnode: the {self.name} ended with status {status}; "
                f"restarting it in {self._back_off_s:g} s",
                file=sys.stderr,
            )
            self._restart_s = now_s + self._back_off_s
            self._back_off_s = min(2 * self._back_off_s, _LONGEST_BACK_OFF_S)
        elif now_s >= self._restart_s:
            self._restart_s, self._is_first_run = None, False
            self.release()
            self._start()

    def release(self) -> None:
        """Closing its standard input asks it to stop."""
        if self.process.stdin:
            self.process.stdin.close()

    def _start(self) -> None:
        self._started_s = time.monotonic()
        # In a session of its own, Ctrl-C reaches a role only through the supervisor.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "gradnode.cli", *self._arguments],
            stdin=subprocess.PIPE,
            env=os.environ | {SUPERVISED_VARIABLE: "1"},
            start_new_session=True,
        )


class Supervisor:
    """A context: leaving it asks every role to stop, and kills those that do not."""

    def __init__(self) -> None:
        self._children: list[_Child] = []

    def start(self, name: str, arguments: list[str]) -> None:
        """Run `gradnode` with these arguments. `name` is what messages call the role."""
        self._children.append(_Child(name, arguments))

    def tend(self) -> None:
        """Call it often."""
        for child in self._children:
            child.tend()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        for child in self._children:
            child.release()
        deadline_s = time.monotonic() + _STOP_TIMEOUT_S
        for child in self._children:
            try:
                child.process.wait(max(0.0, deadline_s - time.monotonic()))
            except subprocess.TimeoutExpired:
                child.process.kill()
                child.process.wait()
