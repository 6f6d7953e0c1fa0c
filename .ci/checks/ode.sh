#!/usr/bin/env bash
# Gradients through integration must match CVODES's, and whole fits reach the best values known.
set -euo pipefail

target/release/ode check
target/release/ode fits
