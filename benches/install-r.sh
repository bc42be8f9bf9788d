#!/bin/sh
# Installs R and its survival package, a benchmark peer, unless both are present.
set -eu

has_survival() {
    Rscript -e 'library(survival)' >/dev/null 2>&1
}

give_up() {
    cat >&2 <<EOF
The benchmark needs R and its survival package, and $1.
Install them, then run the benchmark again:
  Debian, Ubuntu   sudo apt-get install r-base-core r-cran-survival
  Fedora           sudo dnf install R-core
  macOS            brew install r
  R is installed   Rscript -e 'install.packages("survival")'
To time riskset alone: python -m benches --only-riskset
EOF
    exit 1
}

as_root() {
    if [ "$(id -u)" -eq 0 ]; then
        "$@"
    elif command -v sudo >/dev/null 2>&1; then
        sudo "$@"
    else
        give_up "installing them takes root or sudo"
    fi
}

has_survival && exit 0
command -v apt-get >/dev/null 2>&1 || give_up "this system has no apt-get"
as_root apt-get update -qq || give_up "apt-get update failed"
as_root env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends r-base-core r-cran-survival ||
    give_up "apt-get install failed"
has_survival || give_up "the Rscript on PATH cannot load the package that apt installed"
