"""gRPC streams, each read by a thread of its own so that a caller can wait with a timeout."""

from __future__ import annotations

import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import grpc


class Inbox:
    """The latest message of a stream. Older ones are dropped, so a slow reader never falls behind."""

    def __init__(self, call: Any) -> None:
        self._call = call
        self._latest: deque[tuple[Any, float]] = deque(maxlen=1)
        self._ending: Exception | None = None
        self._changed = threading.Condition()
        threading.Thread(target=self._read, name="selfsync stream", daemon=True).start()

    def _read(self) -> None:
        ending: Exception = EOFError()
        try:
            for message in self._call:
                with self._changed:
                    self._latest.append((message, time.monotonic()))
                    self._changed.notify_all()
        except grpc.RpcError as error:
            ending = error
        with self._changed:
            self._ending = ending
            self._changed.notify_all()

    def take(self, timeout: float | None) -> tuple[Any, float]:
        """A message, and the seconds that it has waited here. Raises TimeoutError, or what ended the stream."""
        with self._changed:
            self._changed.wait_for(lambda: self._latest or self._ending, timeout)
            if self._ending is not None:
                raise self._ending
            if not self._latest:
                raise TimeoutError
            message, arrived = self._latest.pop()
        return message, time.monotonic() - arrived

    def close(self) -> None:
        self._call.cancel()


class Dialogue:
    """A stream on which each request gets one response."""

    def __init__(self, open_stream: Callable[[Iterator[Any]], Any]) -> None:
        self._requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._responses = Inbox(open_stream(iter(self._requests.get, None)))
        self.in_use = threading.Lock()

    def ask(self, request: Any, timeout: float) -> Any:
        self._requests.put(request)
        return self._responses.take(timeout)[0]

    def close(self) -> None:
        self._requests.put(None)
        self._responses.close()
