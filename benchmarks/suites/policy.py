"""How good the estimates are, and how much the thresholds matter."""

from __future__ import annotations

from statistics import geometric_mean

from harness.runner import Job, Runner
from harness.systems import APPLICATIONS
from harness.tables import number, print_table, value

NOT_FITTED = "csem seismic spectral tube_bank graphene M3D_30 S3D_16 H3D_40 C2D_500".split()
RANKS = 4


def estimate(runner: Runner) -> None:
    rows, names = [], ["peak_bytes", "factor_bytes", "flops", "exact_peak_bytes"]
    for system in runner.systems(NOT_FITTED):
        record = runner.run(Job(system, options=f"ranks=1,{RANKS}", program="sizing"))
        shared = runner.run(Job(system, options="-pc_hssmf_threads 1", ranks=RANKS))
        if record["status"] == "solved":
            alone, together = record["estimates"].values()
            ratios = [alone[name] / record["real"][name] for name in names]
            ratios.append(together["peak_bytes"] / value(shared, "peak_bytes"))
            rows.append([system, number(record["real"]["peak_bytes"] / 2**20), *(f"{x:.2f}" for x in ratios)])
    header = ["system", "real peak, MiB", "peak", "factors", "flops", "direct peak", f"peak on {RANKS} ranks"]
    print_table("The estimate, over the real figure", header, rows)


def thresholds(runner: Runner) -> None:
    records = [runner.run(Job(system, program="sensitivity")) for system in runner.systems(APPLICATIONS)]
    costs, rows = {each["system"]: each["costs"] for each in records if "costs" in each}, []
    for name in next(iter(costs.values()), ()):
        own = {system: each[name] for system, each in costs.items()}
        worst, changed = max(own, key=own.__getitem__), sum(cost != 1 for cost in own.values())
        mean = f"{geometric_mean(own.values()):.2f}"
        rows.append([*name.split(), str(changed), mean, f"{own[worst]:.2f} {worst}" * bool(changed)])
    print_table("Time with a threshold moved", ["threshold", "times", "plans changed", "mean", "worst"], rows)


PARTS = {"estimate": estimate, "thresholds": thresholds}
