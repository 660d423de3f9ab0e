"""Report each stage's share of the time, and our products' speed beside sgemm's.

The shares need Linux's perf. SKLEARN_QBRP_SIMD chooses the instruction set.
"""

import argparse
import os
import re
import signal
import subprocess
import tempfile
import time
from collections import Counter

import numpy as np
from protocol import image_paths, noisy_pair, print_table, timed
from threadpoolctl import threadpool_limits

from sklearn_qbrp import CLQABRPDenoiser
from sklearn_qbrp._kernels import INSTRUCTION_SET, simd

# The first pattern that a function's name matches gives its stage.
STAGES = {
    "patch search": "Search|nth_smallest|scatter",
    "products and DCTs": "multiply_|[tT]ransform",
    "gathering": "gather",
    "aggregation": "accumulate|weigh_rows|Tile_.*(add_|spread)",
    "factorisations and gains": "Ridge|MixingBRP|orthonormalize|diagonalize|sweep|gram",
    "copies, colour and scale changes": "_kernels|mem(set|move)|clear_page",
    "Python, NumPy and the system": "",
}


def stage_shares(work):
    with tempfile.TemporaryDirectory() as folder:
        data = f"{folder}/perf.data"
        command = ["perf", "record", "-q", "-o", data, "-p", str(os.getpid())]
        with subprocess.Popen(command) as recorder:
            time.sleep(1)  # perf gives no sign of being ready
            seconds = timed(work)[1]
            recorder.send_signal(signal.SIGINT)
        command = ["perf", "report", "-i", data, "--stdio", "-n", "--sort", "symbol"]
        report = subprocess.run(command, capture_output=True, text=True, check=True)
    samples = Counter()
    for count, name in re.findall(r"% +(\d+) +\[.\] (\S+)", report.stdout):
        samples[next(s for s in STAGES if re.search(STAGES[s], name))] += int(count)
    return [f"{samples[stage] / samples.total():.0%}" for stage in STAGES], seconds


def gigaflops(flops, function, *operands):
    return flops / timed(function, *operands, repeat=5)[1] / 1e9


def product_speeds():
    def ones(*shape):
        return np.ones(shape, np.float32)

    with threadpool_limits(1):
        yield "sgemm, 1500³", gigaflops(2 * 1500**3, np.matmul, *ones(2, 1500, 1500))
    lanes, repeat = simd.N_LANES, 2000
    operands = (ones(32, 32, lanes), ones(36, 32, lanes), ones(32, 36, lanes), repeat)
    flops = 2 * 32 * 32 * 36 * lanes * repeat
    yield "a group a lane, 32 × 32 × 36", gigaflops(flops, simd.lane_product, *operands)
    operands = (ones(4, 16, 120), ones(3, 120, 64), ones(4, 16, 64), repeat)
    flops = 2 * 12 * 16 * 120 * 64 * repeat
    yield (
        "quaternion, 16 × 120 × 64",
        gigaflops(flops, simd.quaternion_product, *operands),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    images = [
        noisy_pair(path, 50)[1] for path in image_paths(parser.parse_args().folder)
    ]
    small = np.array(
        [image[:32, x : x + 32] for image in images for x in range(0, 480, 4)]
    )

    photographs, seconds = stage_shares(
        lambda: CLQABRPDenoiser(50).fit_transform(images)
    )
    batch = stage_shares(lambda: CLQABRPDenoiser().fit_transform(small))[0]
    rows = zip(STAGES, photographs, batch, strict=True)
    print_table([f"stage, {INSTRUCTION_SET}", "photographs", "32 × 32, blind"], rows)
    print(f"\n{seconds / len(images):.3f} seconds a photograph\n")
    speeds = list(product_speeds())
    print_table(
        ["product, one core", "GFLOP/s", "share of sgemm"],
        [
            [name, f"{speed:.0f}", f"{speed / speeds[0][1]:.0%}"]
            for name, speed in speeds
        ],
    )


if __name__ == "__main__":
    main()
