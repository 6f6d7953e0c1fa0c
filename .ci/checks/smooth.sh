#!/usr/bin/env bash
# The smooth solvers' floors on CUTEst, also rescaled, and L-BFGS on a million variables.
set -euo pipefail

target/release/cutest ../shared/cutest
target/release/million
target/release/cutest ../shared/cutest --variant rescaled --seed 1
