#!/usr/bin/env bash
# Checks the results of the speed benchmarks at full size. Their times are not judged here.
set -euo pipefail

target/release/speed gradient hvp threads shapes sparse --ms=0 >/dev/null
PYTHON=false target/release/gradbench small >/dev/null
target/release/whole 1000 >/dev/null
