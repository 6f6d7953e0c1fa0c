#!/usr/bin/env bash
# The constrained solvers on CUTEst: their floors, no false success, and iterations against Ipopt's.
set -euo pipefail

target/release/constrained ../shared/cutest
target/release/control oscillator 33333
target/release/constrained ../shared/cutest --variant rescaled --seed 1
