"""Clocks that run fast, as all of them seem to on a slow machine."""

import time

CLOCKS = ("thread_time", "process_time", "clock_gettime", "monotonic", "perf_counter")


def speed_up(factor, replace=setattr):
    for name in (x for x in CLOCKS if hasattr(time, x)):
        clock = getattr(time, name)
        replace(time, name, lambda *which, clock=clock: factor * clock(*which))
