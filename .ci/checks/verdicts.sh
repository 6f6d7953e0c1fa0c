#!/usr/bin/env bash
# Only the judge names a test as passed. `run` defines the tests, and relays them.
set -euo pipefail

if grep -rnE '^[^/]*(\bTest::[A-Z]|\bconverged_if\()' src --exclude-dir=termination --exclude-dir=run; then
  exit 1
fi
