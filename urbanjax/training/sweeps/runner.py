"""Running trials, each command in a process of its own, so that a crash ends one trial only."""

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

from urbanjax.progress import log
from urbanjax.training import storage
from urbanjax.training.signals import on_stop
from urbanjax.training.sweeps.trials import Trial

_SECONDS_BETWEEN_LINES = 30.0
_NO_SCORES = ("format_version", "settings", "views", "energy")  # In the aligner's report.


def run_here(trials: Sequence[Trial]) -> None:
    """SIGTERM or SIGINT lets the running trial save, and skips the rest."""
    runner = Runner()
    with on_stop(runner.stop):
        for number, trial in enumerate(trials, 1):
            if not runner.stopped:
                log.info("Trial %d of %d, in %s", number, len(trials), trial.folder)
                runner.run(trial)
                report(trial)


class Runner:
    """Runs one trial at a time, and can be stopped from a signal handler."""

    def __init__(self, ignored: Sequence[signal.Signals] = ()) -> None:
        """The commands ignore the signals in `ignored`."""
        self.stopped, self._ignored = False, ignored
        self._process: subprocess.Popen[bytes] | None = None

    def stop(self) -> None:
        """Asks the running command to save and exit."""
        self.stopped = True
        if self._process:
            self._process.send_signal(signal.SIGTERM)

    def wait(self) -> None:
        if self._process:
            with contextlib.suppress(ChildProcessError):  # Unlike `Popen.wait`, safe in a handler.
                os.waitpid(self._process.pid, 0)

    def run(self, trial: Trial, host: tuple[int, int] = (0, 1)) -> None:
        """Records the result in its folder. `host` is this task's number and their count."""
        index, count = host
        name = f"log-{index}.txt" if index else "log.txt"
        with contextlib.closing(storage.Mirror(trial.folder, name)) as mirror:
            mirror.local.mkdir(parents=True, exist_ok=True)
            with (mirror.local / name).open("ab") as output:
                try:
                    self._call([*trial.command, *["--distributed"] * (count > 1)], output)
                    if index == 0:
                        trial.record(status="done", scores=self._scores(trial, output))
                except subprocess.CalledProcessError as error:
                    if index == 0 and not self.stopped:
                        lines = (mirror.local / name).read_text(errors="replace").splitlines()
                        cause = f"signal {-error.returncode}" if error.returncode < 0 else ""
                        trial.record(status="failed", error=cause or "".join(lines[-1:]))

    def _scores(self, trial: Trial, output: IO[bytes]) -> dict[str, Any]:
        folder = storage.path(trial.folder)
        if not trial.trains:
            report = storage.read_json(folder / "mesh.report.json")
            return {"": {key: value for key, value in report.items() if key not in _NO_SCORES}}
        if "." in trial.identity["config"]["recipe"]:  # `evaluate` knows only our own recipes.
            return {"": {}}
        scores = {}
        for flags in trial.flags:
            self._call(["evaluate", trial.folder, *flags], output)
            own = flags[: len(flags) - len(trial.identity["arguments"])]
            scores[" ".join(own)] = storage.read_json(folder / "scores.json")
        return scores

    def _call(self, arguments: Sequence[str], output: IO[bytes]) -> None:
        command = [sys.executable, "-m", "urbanjax", *arguments]
        status = -signal.SIGTERM.value
        if not self.stopped:
            # A child inherits the mask, and a blocked signal never reaches it.
            before = signal.pthread_sigmask(signal.SIG_BLOCK, self._ignored)
            self._process = subprocess.Popen(command, stdout=output, stderr=output)
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
            status = _follow(self._process, Path(output.name))
        if status:
            raise subprocess.CalledProcessError(status, command)


def _follow(process: subprocess.Popen[bytes], output: Path) -> int:
    """Waits for the exit status, and shows the newest line of `output` now and then."""
    seen = output.stat().st_size
    while True:
        with contextlib.suppress(subprocess.TimeoutExpired):
            return process.wait(_SECONDS_BETWEEN_LINES)
        with output.open("rb") as file:
            file.seek(seen)
            lines, seen = file.read().decode(errors="replace").splitlines(), file.tell()
        if lines:
            log.info("  %s", lines[-1])


def report(trial: Trial) -> None:
    result = trial.result()
    cause = f" ({result['error']})" if "error" in result else ""
    log.info("%s, seed %d: %s%s", trial.name, trial.seed, result["status"], cause)
