"""A cold `anf solve` beside a script that imports SciPy and calls `solve_bvp`."""

import subprocess
import sys
import time

_SCRIPT = """
import numpy as np
from scipy.integrate import solve_bvp
x = np.linspace(0, 1, 11)
slope, misses = lambda x, u: [u[1], -np.exp(u[0])], lambda a, b: [a[0], b[0]]
print(solve_bvp(slope, misses, x, np.zeros((2, 11)), tol=1e-8).sol(0.5))
"""
_PROBLEM = ["y'' + exp(y) = 0", "--domain", "0", "1", "-c", "y(0) = 0", "-c", "y(1) = 0"]
COMMANDS = {"solve_bvp": ["-c", _SCRIPT], "anf solve": ["-m", "anf.cli", "solve", *_PROBLEM]}
_REPEATS = 7


def main() -> None:
    least = dict.fromkeys(COMMANDS, float("inf"))
    for _ in range(_REPEATS):
        for name, words in COMMANDS.items():
            started = time.perf_counter()
            subprocess.run([sys.executable, *words], check=True, capture_output=True)
            least[name] = min(least[name], time.perf_counter() - started)
    for name, seconds in least.items():
        print(f"{name}: {seconds:.2f} s, {seconds / least['solve_bvp']:.2f} times the script's")


if __name__ == "__main__":
    main()
