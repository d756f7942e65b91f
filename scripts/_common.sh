# Shared by the scripts in this folder: finds the checkout and keeps .venv up to date.
ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
VENV=${STGL_VENV:-$ROOT/.venv}
export PIP_DISABLE_PIP_VERSION_CHECK=1

say() { printf '[%s] %s\n' "$(date +%T)" "$*" >&2; }
die() { say "error: $*"; exit 1; }

make_venv() {
    if [ ! -x "$VENV/bin/pip" ]; then
        local python
        for python in ${PYTHON:-python3 python3.13 python3.12 python3.11} ""; do
            [ -n "$python" ] || die "Python 3.11 or later was not found; set PYTHON to one"
            "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && break
        done
        say "making $VENV"
        "$python" -m venv "$VENV" || die "no venv module (on Debian: apt-get install python3-venv)"
    fi
    export PATH="$VENV/bin:$PATH"
}

# install_project [EXTRAS]: installs from wheels alone, again only when pyproject.toml changed.
install_project() {
    make_venv
    local stamp="$VENV/.installed-${1:-base}"
    cmp -s "$ROOT/pyproject.toml" "$stamp" && return
    say "installing stgl_dist${1:+[$1]} and its dependencies"
    pip install --quiet --only-binary :all: --editable "$ROOT${1:+[$1]}" >&2
    cp "$ROOT/pyproject.toml" "$stamp"
}

# need_packages NAME...: installs missing Debian packages when root, else names them.
need_packages() {
    local missing=() name
    for name in "$@"; do
        dpkg-query -W -f '${Status}' "$name" 2>/dev/null | grep -q 'ok installed' || missing+=("$name")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    if ! command -v apt-get >/dev/null; then
        say "this is not a Debian system; the equivalents of these must be installed: $*"
    elif [ "$(id -u)" = 0 ]; then
        say "installing system packages: ${missing[*]}"
        apt-get update -qq >&2
        DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "${missing[@]}" >/dev/null
    else
        die "system packages are missing; run: sudo apt-get install ${missing[*]}"
    fi
}
