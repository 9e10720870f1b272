"""False alarms when new runs are timed differently from the recorded ones, which had exact stamps at 10 Hz."""

import numpy as np

from common import Targets, table

import trajcert
from swing import SWING, swing

RECORDED, NEW = 300, 200
SIGNALS = {"smooth": {}, "quantised": {"quantum": 0.02}}
TIMINGS = {
    "as recorded": {},
    "2 ms of jitter in the stamps": {"stamps": 0.002},
    "2 ms of jitter in the sampling": {"sampling": 0.002},
    "20 Hz": {"rate": 20},
    "15 Hz": {"rate": 15},
    "9 Hz": {"rate": 9},
}


def rows(targets):
    for signals, kind in SIGNALS.items():
        rng = np.random.default_rng(2)
        certificate = trajcert.synthesize(SWING, [swing(rng, **kind) for _ in range(RECORDED)])
        monitor = trajcert.Monitor(certificate)
        for name, timing in TIMINGS.items():
            false, caught = (
                np.mean([monitor.judge(swing(rng, step=step, **kind, **timing)).verdict != "ok" for _ in range(count)])
                for step, count in ((0, NEW), (10, NEW // 4))
            )
            targets.expect(false <= certificate.risk, f"{signals}, {name}: false alarms within the risk")
            targets.expect(bool(timing) or caught >= 0.86, f"{signals}: a step of 10 deviations is caught")
            yield signals, name, f"{certificate.risk:.3f}", f"{false:.3f}", f"{caught:.2f}"


if __name__ == "__main__":
    targets = Targets()
    table(["Signals", "New runs", "Risk", "False alarms", "A step of 10 deviations caught"], rows(targets))
    targets.finish()
