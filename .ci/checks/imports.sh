#!/usr/bin/env bash
# Imports point one way: no part names one that comes after it in docs/architecture.md.
set -euo pipefail

status=0
check() {
  local root=$1 part
  shift
  while [ $# -gt 1 ]; do
    part=$1
    shift
    later=$(IFS='|' && echo "$*")
    if grep -rnE "^[^/]*crate::($later)\b" "$root/$part"; then status=1; fi
  done
}

check autodiff/src tape sparse simd plan engine table
check src run step problem termination solvers
exit $status
