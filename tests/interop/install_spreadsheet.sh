#!/bin/sh
set -eu
"$(dirname "$0")/../../scripts/need-packages" localc:libreoffice-calc
