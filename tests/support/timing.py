"""The cost of a whole process, for benchmarks."""

import os
import subprocess
from concurrent.futures import ProcessPoolExecutor


def apart(write, *arguments):
    """In another process, since a command's peak memory starts at that of its parent."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(write, *arguments).result()


def measure(command, until=None):
    """CPU seconds and peak megabytes of a command, stopped once it prints ``until``."""
    process = subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    stopped = any(until and until in line for line in process.stdout)
    if stopped:
        process.terminate()
    _, status, usage = os.wait4(process.pid, 0)
    if status and not stopped:
        raise RuntimeError(f"{command} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024
