"""Messages between ranks: buffers only, in pieces, with waits that leave the core free."""

import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import AnyArray, Ints

# Counts are 32-bit before MPI 4.
PIECE_ELEMENTS = 1 << 27
_SPIN_SECONDS = 2e-4
_LONGEST_NAP_SECONDS = 5e-3
# Message tags.
_NOTE = 0
_BUFFER = 1
_STOP = 2


def import_mpi() -> Any:
    """Import and start MPI, or say what is missing."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise ValueError(
            f"MPI cannot be loaded ({str(error).splitlines()[0]}): load your site's MPI, "
            "or install cumulant-stream with its 'mpich' extra"
        ) from error
    return MPI


def wait_until(ready: Callable[[], bool]) -> None:
    """Poll, with naps that grow with the wait; a blocking MPI call would spin at 100%."""
    began = time.monotonic()
    while not ready():
        waited = time.monotonic() - began
        if waited > _SPIN_SECONDS:
            time.sleep(min(waited / 32, _LONGEST_NAP_SECONDS))


class Link:
    """A private duplicate of a communicator. A *note* is a few integers that announce buffers.

    Attributes
    ----------
    nodes
        For each rank, the first rank on its node.
    traffic
        Counts the bytes "sent" and "received", and the "messages" either way. A broadcast
        counts once, however MPI passes it on.
    """

    def __init__(self, mpi: Any, comm: Any, traffic: Counter[str]) -> None:
        self._mpi = mpi
        self._comm = comm.Dup()
        self.traffic = traffic
        self.rank: int = comm.Get_rank()
        self.size: int = comm.Get_size()
        self._sending: list[Any] = []
        node = comm.Split_type(mpi.COMM_TYPE_SHARED)
        first = np.array([self.rank], dtype=np.int64)
        self.nodes = np.empty(self.size, dtype=np.int64)
        node.Bcast(first, 0)
        node.Free()
        self._comm.Allgather(first, self.nodes)
        self.local_size = int(np.count_nonzero(self.nodes == first))

    def send(self, rank: int, note: list[int], *buffers: AnyArray) -> None:
        """Start sending; the buffers must stay unchanged until `flush`."""
        self._sending.append(self._comm.Isend(np.array(note, dtype=np.int64), rank, _NOTE))
        self.traffic["messages"] += 1
        for buffer in buffers:
            self._sending += [self._comm.Isend(piece, rank, _BUFFER) for piece in self._pieces(buffer)]
        self.traffic["sent"] += 8 * len(note) + sum(buffer.nbytes for buffer in buffers)

    def flush(self) -> None:
        """Finish sending. This spins, so send large buffers only to a rank that is waiting for them."""
        self._mpi.Request.Waitall(self._sending)
        self._sending.clear()

    def receive_note(self, rank: int, while_waiting: Callable[[], None] = lambda: None) -> list[int]:
        """Wait for the next note from `rank`."""
        status = self._mpi.Status()

        def arrived() -> bool:
            while_waiting()
            # A probe may only pull a message in, for the next probe to find.
            return any(self._comm.Iprobe(rank, _NOTE, status) for _ in range(2))

        wait_until(arrived)
        note: Ints = np.empty(status.Get_count(self._mpi.INT64_T), dtype=np.int64)
        self._comm.Recv(note, rank, _NOTE)
        self.traffic["received"] += note.nbytes
        self.traffic["messages"] += 1
        return list(map(int, note))

    def receive(self, rank: int, length: int, dtype: type = np.int64) -> AnyArray:
        """Receive a buffer that a note has announced."""
        buffer: AnyArray = np.empty(length, dtype=dtype)
        for piece in self._pieces(buffer):
            self._comm.Recv(piece, rank, _BUFFER)
        self.traffic["received"] += buffer.nbytes
        return buffer

    def broadcast(self, buffer: AnyArray) -> AnyArray:
        """Pass rank 0's buffer to every rank, once a note has woken each."""
        for piece in self._pieces(buffer):
            self._comm.Bcast(piece, 0)
        self.traffic["received" if self.rank else "sent"] += buffer.nbytes
        return buffer

    def receive_broadcast(self, length: int) -> AnyArray:
        """Receive what rank 0 passes to `broadcast`."""
        return self.broadcast(np.empty(length, np.int64))

    def failure_text(self, error: Exception) -> str:
        """Say what went wrong on this rank."""
        return f"rank {self.rank} failed: {type(error).__name__}: {error}"

    def reply(self, rank: int, failure: str, note: list[int], *buffers: AnyArray) -> None:
        """Send a result, or in place of its buffers the text of a failure."""
        text = np.frombuffer(failure.encode(), dtype=np.uint8)
        if failure:
            buffers = (text,)
        self.send(rank, [len(text), *note], *buffers)
        self.flush()

    def receive_reply(self, rank: int) -> tuple[str, list[int]]:
        """Wait for a reply's failure and note. Without a failure, its buffers are next."""
        length, *note = self.receive_note(rank)
        return self.receive(rank, length, np.uint8).tobytes().decode(), note

    def send_stop(self) -> None:
        """Ask rank 0 to stop. Every other rank does so exactly once, at the latest when it leaves."""
        self._comm.Send(np.empty(0), 0, _STOP)

    def stop_arrived(self) -> bool:
        """Tell whether any rank has called `send_stop`."""
        return any(self._comm.Iprobe(self._mpi.ANY_SOURCE, _STOP) for _ in range(2))

    def close(self) -> None:
        """Take in the outstanding stop messages, and release the communicator."""
        if self.rank == 0:
            for rank in range(1, self.size):
                self._comm.Recv(np.empty(0), rank, _STOP)
        self._comm.Free()

    def _pieces(self, buffer: AnyArray) -> list[AnyArray]:
        """Cut a buffer into messages, and count them."""
        flat = buffer.reshape(-1)
        pieces = [flat[start : start + PIECE_ELEMENTS] for start in range(0, len(flat), PIECE_ELEMENTS)]
        self.traffic["messages"] += len(pieces)
        return pieces
