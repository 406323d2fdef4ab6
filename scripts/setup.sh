#!/usr/bin/env bash
# usage: setup.sh VENV [EXTRA...]
# Makes VENV by the first route that works, and installs the project with its models, its report and
# each EXTRA. HRR_SETUP_ROUTE=1|2|3 forces a route. Does nothing when VENV is up to date.
set -euo pipefail

root=$(CDPATH='' cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
[[ $1 == /* ]] && venv=$1 || venv=$PWD/$1
shift
wanted=(models report "$@")
stamp="$root $(cksum <"$root/pyproject.toml")"

say() { echo "setup: $*" >&2; }
has_slepc() {
    "$1" -c 'import sys, mpi4py, petsc4py, slepc4py; sys.exit(sys.version_info < (3, 11))' 2>/dev/null
}
own_packages() { "$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))'; }
up_to_date() {
    local extra
    for extra in "${wanted[@]}"; do
        [[ -f $venv/installed-$extra && $(<"$venv/installed-$extra") == "$stamp" ]] || return 1
    done
}

apt_install() {
    local missing=() as_root=(env) package
    command -v apt-get >/dev/null || return 1
    for package in "$@"; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    if ((EUID)); then
        command -v sudo >/dev/null || return 1
        as_root=(sudo env)
    fi
    say "installing with apt-get: ${missing[*]}"
    "${as_root[@]}" apt-get update -qq || say "apt-get update failed; trying the package lists at hand"
    # A new machine is often busy with its own upgrades. Giving up at once would start the build from source.
    "${as_root[@]}" DEBIAN_FRONTEND=noninteractive \
        apt-get install -o DPkg::Lock::Timeout=600 -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# A venv that sees all that $1 sees, even where $1 is itself in a venv.
venv_on_top_of() {
    "$1" -m venv --system-site-packages "$venv" || return 1
    "$1" "$root/scripts/share_host.py" "$(own_packages)" >"$venv/constraints.txt"
}

route_1() {
    local python
    for python in python3 python; do
        if has_slepc "$python"; then
            say "using the slepc4py of $(command -v "$python")"
            venv_on_top_of "$python"
            return
        fi
    done
    return 1
}

route_2() {
    /usr/bin/python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || return 1
    apt_install python3-petsc4py-real python3-slepc4py-real python3-petsc4py python3-slepc4py \
        python3-mpi4py python3-h5py-mpi python3-scipy openmpi-bin python3-venv || return 1
    # Without the recommended packages, the links to the default PETSc and SLEPc are missing.
    PETSC_DIR=$(printf '%s\n' /usr/lib/petscdir/petsc3*/*-real | sort -V | tail -n 1)
    SLEPC_DIR=$(printf '%s\n' /usr/lib/slepcdir/slepc3*/*-real | sort -V | tail -n 1)
    export PETSC_DIR SLEPC_DIR
    has_slepc /usr/bin/python3 && venv_on_top_of /usr/bin/python3
}

route_3() {
    say "building PETSc and SLEPc from source, which can take 25 minutes"
    apt_install build-essential libopenblas-dev || say "assuming a C compiler, make and LAPACK are present"
    unset PETSC_DIR SLEPC_DIR PETSC_ARCH
    python3 -m venv --clear "$venv" || return 1
    : >"$venv/constraints.txt"
    local pip=("$venv/bin/python" -m pip install --quiet) package
    "${pip[@]}" --upgrade pip setuptools wheel cython patchelf numpy mpich mpi4py || return 1
    # Naming the wheel's compiler wrapper keeps another MPI on the path out of the build.
    for package in petsc petsc4py slepc slepc4py; do
        say "building $package"
        PATH=$venv/bin:$PATH MPICC=$venv/bin/mpicc \
            PETSC_CONFIGURE_OPTIONS="--with-fc=0 --with-cxx=0 --with-debugging=0 --with-x=0 COPTFLAGS=-O2 \
${PETSC_CONFIGURE_OPTIONS:-}" "${pip[@]}" --no-build-isolation --no-cache-dir "$package==3.26.*" || return 1
    done
}

make_venv() {
    local route name
    for route in ${HRR_SETUP_ROUTE:-1 2 3}; do
        if "route_$route"; then
            {
                printf 'export VIRTUAL_ENV=%q PATH=%q:"$PATH"\n' "$venv" "$venv/bin"
                # A cluster's modules put packages on PYTHONPATH, where they would hide the newer ones here.
                [[ $route != 1 ]] ||
                    printf '[[ -z ${PYTHONPATH:-} ]] || export PYTHONPATH=%q:"$PYTHONPATH"\n' "$(own_packages)"
                for name in PETSC_DIR PETSC_ARCH SLEPC_DIR; do
                    [[ -z ${!name:-} ]] || printf 'export %s=%q\n' "$name" "${!name}"
                done
            } >"$venv/environment"
            return
        fi
    done
    say "error: found no way to get PETSc and SLEPc; docs/install.md lists the routes"
    exit 1
}

up_to_date && exit 0
if ! mkdir -p "$(dirname "$venv")" || [[ ! -w $(dirname "$venv") ]]; then
    say "error: cannot write to $(dirname "$venv"); set HRR_VENV to a place that you own"
    exit 1
fi
# Jobs that start together take turns.
exec 9<"$root/pyproject.toml"
flock 9 2>/dev/null || true
up_to_date && exit 0

[[ -f $venv/environment ]] || make_venv
# shellcheck source=/dev/null
source "$venv/environment"
extras=$(IFS=,; echo "${wanted[*]}")
say "installing hrr-slepc[$extras] into $venv"
python -m pip install --quiet --disable-pip-version-check --constraint "$venv/constraints.txt" \
    --editable "${root}[$extras]"
for extra in "${wanted[@]}"; do echo "$stamp" >"$venv/installed-$extra"; done
