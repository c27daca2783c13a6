"""Timing one case in a process of its own, so that its peak memory is its own."""

import multiprocessing
import resource
import sys
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

#: A case is run again while its runs have taken less than this many seconds.
REPEAT_SECONDS = 3


@dataclass
class Measured:
    seconds: float | None = None
    peak: float = 0
    #: The part of the peak that came after the imports and the data.
    added: float = 0
    value: float | None = None
    mean: float | None = None
    failure: str = ""

    def __str__(self):
        return self.failure or f"{self.seconds:.3g} s, {self.peak:.0f} MB"


def _megabytes():
    if sys.platform == "linux":  # There, ru_maxrss starts from the parent's peak.
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _child(pipe, case, arguments, warm_up):
    warnings.simplefilter("ignore")
    try:
        if warm_up is not None:  # Imports are timed on their own.
            warm_up[0](*warm_up[1:])()
        work, times, peaks = case(*arguments), [], []
        before = _megabytes()
        while sum(times) < REPEAT_SECONDS:
            start = time.perf_counter()
            value = work()
            times.append(time.perf_counter() - start)
            value = value if isinstance(value, float) else None
            peaks.append(_megabytes())
        pipe.send(Measured(min(times), peaks[0], peaks[0] - before, value, sum(times) / len(times)))
    except Exception as error:
        pipe.send(Measured(failure=f"failed ({type(error).__name__})"))


def measure(case, *arguments, warm_up=None, cap=120):
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_child, args=(sender, case, arguments, warm_up))
    process.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(cap) else Measured(failure=f"over {cap} s")
    except EOFError:
        return Measured(failure="failed (the process died)")
    finally:
        process.kill()
        process.join()
