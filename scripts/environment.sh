# Sourced by the other scripts: puts this checkout's virtual environment first on PATH.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$root/.venv

find_python() {
    local candidate
    for candidate in ${PYTHON:-python3 python3.14 python3.13 python3.12 python3.11 python}; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "error: Python 3.11 or later is needed; install it, or name it in PYTHON" >&2
    return 1
}

# use_environment EXTRA installs the project, once for each version of pyproject.toml.
use_environment() {
    local extra=${1:-} stamp=$venv/installed-${1:-base}.toml python
    if [ ! -x "$venv/bin/pip" ]; then
        python=$(find_python)
        "$python" -m venv --clear "$venv" >&2
    fi
    if ! cmp -s "$root/pyproject.toml" "$stamp"; then
        echo "Installing into $venv ..." >&2
        "$venv/bin/python" -m pip install --quiet --editable "$root${extra:+[$extra]}" >&2
        cp "$root/pyproject.toml" "$stamp"
    fi
    export PATH=$venv/bin:$PATH
}

# Installs what the tests need of Debian's packages. Without them, those tests are skipped.
use_system_packages() {
    local wanted=() as_root=() libraries
    libraries=$(PATH=$PATH:/sbin:/usr/sbin ldconfig -p 2>/dev/null || true)
    command -v iio_info >/dev/null && [[ $libraries == *libiio.so.0* ]] || wanted+=(libiio0 libiio-utils)
    [[ $libraries == *libad9361.so* ]] || wanted+=(libad9361-0)
    command -v chromium-headless-shell chromium chromium-browser google-chrome >/dev/null ||
        wanted+=(chromium-headless-shell)
    [ ${#wanted[@]} != 0 ] || return 0
    [ "$(id -u)" = 0 ] || as_root=(sudo -n)
    if command -v apt-get >/dev/null && "${as_root[@]}" true 2>/dev/null; then
        "${as_root[@]}" apt-get update -qq >&2 || true
        for package in "${wanted[@]}"; do  # one at a time: not every distribution has them all
            "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
                apt-get install -y -qq --no-install-recommends "$package" >/dev/null ||
                echo "Some tests will be skipped: apt-get could not install $package." >&2
        done
    else
        echo "Some tests will be skipped. They need: apt-get install ${wanted[*]}" >&2
    fi
}
