#!/bin/sh
# Installs Home Assistant core into .interop/home-assistant: the newest release that a Python found here can run.
# HOME_ASSISTANT_PYTHON names the interpreter instead, and HOME_ASSISTANT_DIR another folder.
set -eu
cd "$(dirname "$0")/../.."
target=${HOME_ASSISTANT_DIR:-.interop/home-assistant}

[ -e "$target/installed" ] && exit 0

minor_version() {
    "$1" -c 'import ensurepip, sys; print(sys.version_info.minor)' 2>/dev/null
}

find_python() {
    for minor in 13 12 11; do
        for python in "python3.$minor" "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.$minor.*/bin/python python3; do
            if [ "$(minor_version "$python")" = "$minor" ]; then
                echo "$python"
                return
            fi
        done
    done
}

python=${HOME_ASSISTANT_PYTHON:-$(find_python)}
case $(minor_version "$python") in
13) packages="homeassistant==2025.4.4 paho-mqtt==2.1.0" ;;
11 | 12) packages="homeassistant==2024.3.3 paho-mqtt==1.6.1 janus==1.0.0" ;;
*)
    echo "Home Assistant needs Python 3.11, 3.12 or 3.13 with venv; name one in HOME_ASSISTANT_PYTHON." >&2
    exit 1
    ;;
esac

"$python" -m venv --clear "$target"
# shellcheck disable=SC2086
"$target/bin/python" -m pip install --quiet --disable-pip-version-check $packages
touch "$target/installed"
