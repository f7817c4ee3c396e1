"""One thread does all the work in turn, so the page never waits and the state has one owner."""

import html
import queue
import threading
from collections.abc import Callable, Collection, Iterator
from typing import Any, TypeVar

import viser

from urbanjax.errors import InputError
from urbanjax.progress import log

T = TypeVar("T")


class Jobs:
    """Also owns the status line and the progress bar."""

    def __init__(self, gui: viser.GuiApi) -> None:
        self._status = gui.add_html("")
        # Both stay when idle, or each job would move the controls from under the pointer.
        self._bar = gui.add_progress_bar(0)
        self._stop = gui.add_button("Stop", disabled=True, color="gray")
        self._stopped = threading.Event()
        self._stop.on_click(lambda _: self._stopped.set())
        self._queue: queue.Queue[Callable[[], Any] | None] = queue.Queue()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def say(self, text: str, colour: str = "inherit") -> None:
        style = f"margin:0 0.7em 0.5em;min-height:3em;font-size:0.85em;color:{colour}"
        self._status.content = (
            f'<p role="status" style="{style};overflow-wrap:anywhere">{html.escape(text)}</p>'
        )

    def submit(self, job: Callable[[], Any]) -> None:
        self._queue.put(job)

    def when(self, job: Callable[[Any], Any]) -> Callable[[Any], None]:
        """A callback that queues `job` with the value of its control, unless we set that value."""

        def callback(event: Any) -> None:
            if event.client is not None:
                value = getattr(event.target, "value", None)
                self.submit(lambda: job(value))

        return callback

    def track(self, items: Collection[T], label: str) -> Iterator[T]:
        """Yields `items` with progress, until the user stops it."""
        self._stopped.clear()
        self._stop.disabled = len(items) < 2
        for done, item in enumerate(items):
            if self._stopped.is_set():
                return
            self.say(f"{label} {done + 1} of {len(items)}…")
            self._bar.value = 100 * (done + 0.5) / len(items)
            yield item

    def close(self) -> None:
        self._stopped.set()
        self._queue.put(None)
        self._thread.join()

    def _work(self) -> None:
        while job := self._queue.get():
            self._bar.value, self._bar.animated = 100, True
            try:
                job()
            except InputError as error:
                self.say(str(error), "#c92a2a")
            except Exception as error:  # The edits are worth more than a clean exit.
                log.exception("The studio met a fault")
                self.say(f"That failed ({error}). Your edits are kept.", "#c92a2a")
            self._bar.value, self._bar.animated, self._stop.disabled = 0, False, True
