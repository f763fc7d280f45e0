"""How well the paper's solver uses two cores, in double precision and with symmetry unused."""

from __future__ import annotations

from dataclasses import replace

from costs import entries_fraction, flops_fraction
from runner import Job, Runner, parser_for, run_parts
from systems import grid_option
from tables import number, percent, print_table, ratio, seconds, value

PLAIN = "-pc_hssmf_precision double -pc_hssmf_symmetry general"
HEADER = ["what", "measured", "from"]


def side(runner: Runner, k: int) -> int:
    return k // 8 if runner.arguments.small else k


def exact_job(runner: Runner, threads: int) -> Job:
    options = f"{PLAIN} -pc_hssmf_compression none -pc_hssmf_threads {threads}"
    return Job("C3D", side(runner, 80), options=options, columns=1)


def randomized_job(runner: Runner, k: int, threads: int = 2) -> Job:
    k = side(runner, k)
    compression = "-pc_hssmf_compression randomized -pc_hssmf_rtol 0.9 -pc_hssmf_switch_level 8"
    return Job("P3D", k, options=f"{PLAIN} {compression} {grid_option('P3D', k)} -pc_hssmf_threads {threads}")


def rates(runner: Runner) -> None:
    """A shared machine's speed drifts, so its rates are taken before and after each factorization."""
    job, size = exact_job(runner, 2), side(runner, 3000)
    jobs = {"default": job, "geometric": replace(job, options=f"{job.options} {grid_option('C3D', job.k)}")}
    machine, rows = [runner.run(Job("", size, "machine", "first"))], []
    for ordering, job in jobs.items():
        exact = runner.run(job)
        machine = [machine[-1], runner.run(Job("", size, "machine", f"after {ordering}"))]
        for what, amount, time, peak, unit in [
            ("numeric factorization against dgemm", "flops", "factor_seconds", "dgemm_gflops", "Gflop/s"),
            ("one solve against the memory bandwidth", "factor_bytes", "apply_s", "bandwidth_gb_s", "GB/s"),
        ]:
            reached = ratio(value(exact, amount), value(exact, time)) / 1e9
            before, after = (value(record, peak) for record in machine)
            source = f"{number(reached)} of {number(before)} and {number(after)} {unit}"
            share = percent(ratio(2 * reached, before + after))
            rows.append([f"{what}, {ordering} ordering", share, source])
    print_table(f"Exact factors of C3D {job.k}", HEADER, rows)


def threads(runner: Runner) -> None:
    rows = []
    for kind, jobs in [
        ("exact", [exact_job(runner, count) for count in (1, 2)]),
        ("randomized", [randomized_job(runner, 100, count) for count in (1, 2)]),
    ]:
        one, two = (value(runner.run(job), "factor_seconds") for job in jobs)
        what = f"{kind}, {jobs[0].problem} {jobs[0].k}"
        rows.append([what, number(ratio(one, two), "×"), f"{number(one)} s and {number(two)} s"])
    print_table("Numeric phase, two threads against one", HEADER, rows)


def compression(runner: Runner) -> None:
    record = runner.run(randomized_job(runner, 125))
    factorization = ratio(value(record, "flops"), value(record, "exact_flops"))
    rows = [
        ["entries against exact factors", percent(entries_fraction(record)), "24%"],
        ["flops of the factorization", percent(factorization), "4.0%"],
        ["flops, solves included", percent(flops_fraction(record)), "4.4%"],
        ["iterations", number(value(record, "its")), "67"],
        ["seconds", seconds(record), ""],
    ]
    title = f"Randomized fronts on P3D {record['k']}, rtol 0.9, switch level 8"
    print_table(title, ["what", "measured", "the paper"], rows)


PARTS = {part.__name__: part for part in (rates, threads, compression)}

if __name__ == "__main__":
    run_parts(PARTS, parser_for(__doc__, "figures", PARTS).parse_args())
