"""Prints the estimates for one stored system on `ranks=1,4` ranks, and the real figures on one."""

import time
from dataclasses import asdict

from common import arguments, read, report

import pcstrum

if __name__ == "__main__":
    path, _, options, _ = arguments()
    a, counts, start = read(path)[0], options.pop("ranks"), time.perf_counter()
    analysis = pcstrum.analyze(a, **options)
    seconds, stats = time.perf_counter() - start, analysis.factorize(a).stats
    exact = pcstrum.factorize(a, **options | {"compression": "none"}).stats
    real = {name: getattr(stats, name) for name in ("peak_bytes", "factor_bytes", "flops")}
    report(
        real=real | {"exact_peak_bytes": exact.peak_bytes},
        estimates={count: asdict(analysis.estimate(count)) for count in counts},
        analyze_s=seconds,
    )
